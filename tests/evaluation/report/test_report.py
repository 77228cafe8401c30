import csv
import json
import shutil
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from tests.conftest import build_arguments, copy_demo, refusal, succeed, uncalibrated

NAMES = ["=1+1", '</script><script>alert("x")</script>', "it's <img src=x onerror=alert(1)> & {0}"]
TEXT = '=HYPERLINK("x") <script>alert(2)</script>'

pytestmark = pytest.mark.slow


def comparing(folder, out, *voices):
    return "compare", *voices, "--wav", folder / "wav", "--labels", folder / "labels", "--out", out


@pytest.fixture(scope="module")
def made(twenty, tmp_path_factory):
    folder = copy_demo(tmp_path_factory.mktemp("report"), 4)
    succeed(*build_arguments(folder, folder / "small"), "--vocoder", "cd-dsm")
    plain = uncalibrated(twenty / "voice", folder / "plain")  # Else its means are sharpened, and score worse.
    succeed("export", "--model", plain, "--format", "htsvoice", "--out", folder / "a.htsvoice")
    label = folder / "labels/demo_002.lab"
    label.write_text(label.read_text().replace("-ax+", "-<script>&+"))
    (folder / "text.tsv").write_text(f"demo_001\tPlain.\ndemo_002\t{TEXT}\n")
    names = [own for name in NAMES for own in ("--name", name)]
    voices = twenty / "voice", folder / "a.htsvoice", folder / "small"
    succeed(*comparing(folder, folder / "report", *voices), *names, "--text", folder / "text.tsv")
    return folder


def test_the_figures_are_those_of_the_single_stages(twenty, made, tmp_path):
    succeed("extract", "--wav", made / "wav", "--out", tmp_path / "feat")
    succeed(
        "align",
        "--model",
        twenty / "voice",
        "--features",
        tmp_path / "feat",
        "--labels",
        made / "labels",
        "--out",
        tmp_path / "ali",
    )
    labels = "--labels", tmp_path / "ali"
    succeed(
        "generate", "--model", twenty / "voice", *labels, "--durations", "labels", "--no-gv", "--out", tmp_path / "gen"
    )
    expected = json.loads(
        succeed("evaluate", "--reference", tmp_path / "feat", "--generated", tmp_path / "gen", *labels, "--json").stdout
    )
    ours, exported, small = json.loads((made / "report/report.json").read_text())["systems"].values()
    for key in ("mcd_db", "f0_rmse_cents", "vuv_error_percent", "duration_rmse_ms"):
        assert ours[key] == pytest.approx(expected[key])
        assert abs(exported["difference"][key]["value"]) < 0.01 < abs(small["difference"][key]["value"])
    assert ours["bytes"] == (twenty / "voice/voice.ctxtts").stat().st_size
    assert ours["training_seconds"] > 0 and exported["training_seconds"] is None


def test_names_sentences_and_phones_stay_text_in_the_files(made):
    systems, sentences = (
        list(csv.DictReader((made / "report" / own).read_text("utf-8-sig").splitlines()))
        for own in ("systems.csv", "sentences.csv")
    )
    assert [row["system"] for row in systems[::4]] == ["'=1+1", *NAMES[1:]]
    assert sentences[3]["text"] == "'" + TEXT and len(sentences) == 12
    found = json.loads((made / "report/report.json").read_text())
    assert float(systems[8]["difference"]) == pytest.approx(
        found["systems"][NAMES[2]]["difference"]["mcd_db"]["value"], abs=1e-4
    )
    assert "<script>&" in ElementTree.parse(made / "report/media/0/0002.svg").getroot().itertext()


@pytest.mark.slow
def test_the_page_shows_sorts_and_plays(made, page):
    page.goto((made / "report/index.html").as_uri())
    assert page.locator("#figures th[scope=row]").all_text_contents() == NAMES
    assert page.locator("script").count() == 2 and page.locator("img").count() == 0
    page.locator("summary", has_text=TEXT).click()
    expect(page.locator("audio")).to_have_count(4)
    assert page.locator("figcaption b").all_text_contents() == ["recording", *NAMES]
    assert page.evaluate("Promise.all([...document.images].map(own => own.decode())).then(all => all.length)") == 6
    play = "a => new Promise(done => { a.ontimeupdate = () => a.currentTime > 0 && done(a.duration); a.play(); })"
    durations = [own.evaluate(play) for own in page.locator("audio").all()]
    assert 1 < min(durations) > max(durations) - 0.02
    assert page.locator("audio").evaluate_all("all => all.map(own => own.paused)") == [True, True, True, False]

    page.select_option("#order", index=2)
    page.select_option("#whose", index=2)
    sentences = json.loads((made / "report/report.json").read_text())["sentences"]
    worst = sorted(sentences, key=lambda own: -own["systems"][NAMES[2]]["f0_rmse_cents"])
    assert page.locator("#sentences summary b").all_text_contents() == [own["id"] for own in worst]
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.slow
def test_another_number_of_states_is_refused(twenty, tmp_path):
    (tmp_path / "other.toml").write_text("[model]\nstates = 3")
    succeed(*build_arguments(copy_demo(tmp_path, 2), tmp_path / "other"), "--config", tmp_path / "other.toml")
    message = refusal(*comparing(tmp_path, tmp_path / "report", twenty / "voice", tmp_path / "other"))
    assert "states is 3 against 5" in message
    assert not (tmp_path / "report").exists()


def test_a_report_replaces_only_its_own_files_and_only_when_whole(twenty, made, tmp_path):
    report = shutil.copytree(made / "report", tmp_path / "report")
    (report / "notes.txt").write_text("mine")
    corpus, before = copy_demo(tmp_path, 2), (report / "index.html").read_bytes()
    (corpus / "labels/demo_001.lab").write_text((corpus / "labels/demo_001.lab").read_text() * 40)
    assert (
        "demo_001" in refusal(*comparing(corpus, report, twenty / "voice"))
        and (report / "index.html").read_bytes() == before
    )
    succeed(*comparing(made, report, made / "small"), "--no-audio", "--aligner", twenty / "voice")
    assert (report / "notes.txt").exists() and not list(report.glob("media/*")) and not list(report.glob(".*"))
    assert "--overwrite" in refusal(*comparing(made, made / "wav", twenty / "voice"))
    assert "two systems" in refusal(*comparing(made, report, twenty / "voice", twenty / "voice"))
