import numpy as np
import pytest

from tests.evaluation.synthetic_reports import write_synthetic_report


def test_the_page_says_which_voice_is_better_on_what(tmp_path):
    wobble = np.resize([1.0, -1.0], 12)
    f0 = {"hard": 100 + wobble, "<soft>": 90 - wobble, "twin": 100.1 - wobble}
    page = write_synthetic_report(tmp_path, f0, {"hard": 5 + wobble, "<soft>": 6 + wobble, "twin": 5 + wobble})
    assert (
        "Against hard, &lt;soft&gt; is significantly better in F0 RMSE; it is significantly worse in mel-cepstral "
        "distortion; it cannot be compared in V/UV error and phone duration RMSE."
    ) in page
    assert "twin is the same in mel-cepstral distortion; it does not differ significantly in F0 RMSE;" in page
    assert page.count('class="better"') == page.count('class="worse"') == 1


@pytest.mark.parametrize(("count", "subject"), [(1, "One sentence is"), (9, "9 sentences are")])
def test_few_sentences_get_no_interval(tmp_path, count, subject):
    page = write_synthetic_report(tmp_path, {"hard": [100] * count, "soft": [90] * count})
    assert f"{subject} too few for a confidence interval" in page
    assert "soft is better in F0 RMSE, on too few sentences to test" in page
    assert "significantly" not in page and 'class="better"' not in page and "<small>[" not in page


def test_only_measured_sentences_count_towards_an_interval(tmp_path):
    page = write_synthetic_report(tmp_path, {"hard": [100] * 12, "soft": [110] * 2 + [None] * 10})
    assert "is worse in F0 RMSE, on too few sentences to test" in page and 'class="worse"' not in page
