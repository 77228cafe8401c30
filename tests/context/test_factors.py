import numpy as np
import pytest

from ctxtts.context.contexts import Contexts
from ctxtts.context.factors import factors_of, numeric_questions
from ctxtts.context.numeric import QuestionSet
from ctxtts.context.questions import Question
from ctxtts.context.shapes import Shape
from ctxtts.formats.htk.labels import read_labels
from ctxtts.formats.htk.questions import read_questions
from ctxtts.settings import PAPER_FUNCTIONS


def family(name, pattern, values):
    return tuple(Question(name.format(value), (pattern.format(value),)) for value in values)


def test_questions_that_differ_only_in_a_number_imply_a_factor():
    questions = family("Position=={}", "*@{}_*", [1, 2, 3]) + family("Words=={}", "*-{}", [1, 2, 10])
    contexts = Contexts(["a@2_9-1", "b@12_9-4", "c@7_9-3", "pau@x_x-2"])
    position, words = factors_of(QuestionSet(questions), contexts)
    assert np.array_equal(position.scaled(contexts), [0, 1, 0.5, np.nan], equal_nan=True)
    assert (words.source.name, words.low, words.high) == ("Words", 1, 4)


def test_codes_for_categories_and_flags_are_no_factors():
    codes = tuple(Question(name, (f"*/P:{code}_*",)) for code, name in enumerate(["Noun", "Verb", "Particle"]))
    assert not numeric_questions(QuestionSet(codes + family("Stress=={}", "*/S:{}_*", [0, 1])))


def test_the_factors_of_the_hts_demo_agree_with_its_own_questions(slt):
    questions = read_questions(slt / "questions.hed")
    contexts = Contexts(name for file in sorted((slt / "full").iterdir())[:100] for name in read_labels(file).names)
    factors, by_name = factors_of(questions, contexts), {own.name: own for own in questions.binary}
    assert len(factors) > 25
    for factor in factors:
        asked = [value for value in range(30) if f"{factor.source.name}=={value}" in by_name]
        answers = contexts.answers([by_name[f"{factor.source.name}=={value}"] for value in asked])
        assert asked and np.array_equal(answers, contexts.values(factor.source) == np.c_[asked]), factor.source.name


def test_the_default_functions_are_the_papers():
    c = np.linspace(0, 1, 50)
    bells = [(m, s) for count, s in ((3, 1 / 3), (5, 0.2), (10, 0.1)) for m in np.linspace(0, 1, count)]
    expected = [c**n for n in (1, 2, 4, 8)] + [1 - (1 - c) ** n for n in (2, 4, 8)]
    expected += [np.exp(-0.5 * ((c - m) / s) ** 2) for m, s in bells]
    assert np.allclose([Shape.parse(text)(c) for text in PAPER_FUNCTIONS], expected, atol=1e-4)
    assert np.allclose(Shape.parse("sigmoid 0.5 0.1")(c), 1 / (1 + np.exp((0.5 - c) / 0.1)))


@pytest.mark.parametrize("text", ["", "cube 2", "power", "power 0", "power nan", "gaussian 1/0 1", "root 1 2"])
def test_a_wrong_function_is_shown_the_right_forms(text):
    with pytest.raises(ValueError, match="power N"):
        Shape.parse(text)
