"""Base classes, regression trees and transforms: hand-written files, round trips and damage."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.mmf import read_mmf
from ctxtts.formats.htk.transforms import (
    MacroLibrary,
    class_table,
    holds_transform_macros,
    write_base_classes,
    write_regression_tree,
    write_transforms,
)

MODEL = """~h "{}" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 <STREAM> 1 <MEAN> 3 0 0 0 <VARIANCE> 3 1 1 1
<STREAM> 2 <NUMMIXES> 2 <MIXTURE> 1 0.5 <MEAN> 1 0 <VARIANCE> 1 1 <MIXTURE> 2 0.5 <MEAN> 0 <VARIANCE> 0
<TRANSP> 3 0 1 0 0 0 1 0 0 0 <ENDHMM>
"""
FILES = {
    "my.base": """~b "my.base"
<MMFIDMASK> *
<PARAMETERS> MIXBASE
<STREAMINFO> 2 3 1
<NUMCLASSES> 4
<CLASS> 1 {(a?, "b.1").state[2].stream[1].mix[1]}
<CLASS> 2 {c.state[2-6].stream[1].mix[1-3]}
<CLASS> 3 {*.state[2].stream[2].mix[1]}
<CLASS> 4 {*.state[2].stream[2].mix[2]}
""",
    "my.tree": '~r "my.tree"\n<BASECLASS>~b "my.base"\n<NODE> 1 2 2 3\n<TNODE> 2 2 1 2\n<TNODE> 3 1 3\n',
    "ann.one": """~a "ann.one"
<ADAPTKIND>TREE
<BASECLASS>~b "my.base"
<XFORMSET>
<XFORMKIND>CMLLR
<NUMXFORMS> 1
<LINXFORM> 1
<VECSIZE> 3
<OFFSET>
<BIAS> 3
 1 2 -3
<LOGDET> 0.5
<BLOCKINFO> 2 2 1
<BLOCK> 1
<XFORM> 2 2
 1 2
 3 4
<BLOCK> 2
<XFORM> 1 1
 5
<VARIANCE> 3
 1 1 2
<XFORMWGTSET>
<CLASSXFORM> 1 1
<CLASSXFORM> 2 1
<CLASSXFORM> 3 0
<CLASSXFORM> 4 0
""",
}


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    options = "~o <STREAMINFO> 2 3 1 <MSDINFO> 2 0 1 <VECSIZE> 4 <USER> <DIAGC>\n"
    (tmp_path / "mmf").write_text(options + "".join(map(MODEL.format, ["ab", "c", "b.1"])))
    return tmp_path


def check(folder):
    library = MacroLibrary(folders=[folder])
    tree, found = library.regression_tree(folder / "my.tree"), library.named_transforms("ann.one")
    assert (tree.children, tree.leaves, tree.base) == ({1: (2, 3)}, {2: (0, 1), 3: (2,)}, found.base)
    tables = class_table(found.base, read_mmf([folder / "mmf"]))
    assert [table.tolist() for table in tables] == [[[0], [1], [0]], [[2]] * 3]
    (only,) = found.transforms
    assert (found.kind, found.assignment, found.by_tree) == ("CMLLR", (0, 0, -1, -1), True)
    assert (only.matrix.tolist(), only.blocks) == ([[1, 2, 0], [3, 4, 0], [0, 0, 5]], (2, 1))
    assert (only.bias.tolist(), only.log_determinant, only.variance_floor.tolist()) == ([1, 2, -3], 0.5, [1, 1, 2])
    return tree, found


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_text_is_read_however_it_was_saved(folder, encoding):
    for name, text in FILES.items():
        (folder / name).write_bytes(("\r\n" + text.replace("\n", " \r\n").replace("> ", ">\t")).encode(encoding))
        assert holds_transform_macros(folder / name)
    assert not holds_transform_macros(folder / "mmf")
    check(folder)


@pytest.mark.parametrize("form", [(False, ">"), (True, ">"), (True, "<")])
def test_round_trip(folder, form):
    tree, found = check(folder)
    write_base_classes(folder / "my.base", tree.base)
    write_regression_tree(folder / "my.tree", tree)
    write_transforms(folder / "ann.one", found, *form)
    check(folder)
    unnamed = replace(found, name="", base=replace(found.base, name=""), parent=found)
    write_transforms(folder / "ann.two", replace(found, name="ann.two", kind="MLLRVAR", parent=unnamed), *form)
    chain = MacroLibrary().transforms(folder / "ann.two").chain
    assert [(link.name, link.kind) for link in chain] == [("ann.one", "CMLLR"), ("", "CMLLR"), ("ann.two", "MLLRVAR")]
    assert chain[1].base.classes == found.base.classes


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("ann.one", " 3 4\n", " 3\n", "line 18: expected a number, found <BLOCK>"),
        ("ann.one", " 5\n", " nan\n", "NaN"),
        ("ann.one", "CMLLR", "FMLLR", "line 5: expected MLLRMEAN or"),
        ("ann.one", "<CLASSXFORM> 4 0", "", "is for 3 classes, but"),
        ("ann.one", "<CLASSXFORM> 4 0", "<CLASSXFORM> 4 2", "from 0 to 1"),
        ("ann.one", "<XFORMSET>", '<PARENTXFORM>~a "ann.one" <XFORMSET>', "its own parent"),
        ("ann.one", '"my.base"', '"other.base"', "base classes 'other.base' cannot be found"),
        ("my.tree", "<TNODE> 3 1 3", "", "expected <NODE> or <TNODE> 3"),
        ("my.tree", "<TNODE> 3 1 3", "<TNODE> 3 1 2", "in the tree already"),
        ("my.base", "{c.", "{d.", "1 Gaussians of stream 1 are in no class"),
        ("my.base", "{c.", "{*.", "classes 1 and 2 hold the same Gaussian"),
        ("my.base", "[2-6].stream[1]", "[2-6]", "spans several streams"),
        ("my.base", "2 3 1", "2 2 2", "streams of widths"),
        ("my.base", "mix[2]", "mean", "in class 4, expected"),
    ],
)
def test_damage_is_refused(folder, name, old, new, message):
    (folder / name).write_text(FILES[name].replace(old, new))
    with pytest.raises(CtxttsError, match=message):
        check(folder)


def test_a_binary_file_that_is_cut_or_changed_never_crashes_the_reader(folder):
    write_transforms(path := folder / "ann.one", check(folder)[1], True)
    whole, random = path.read_bytes(), np.random.default_rng(0)
    for end in range(len(whole) - 1):
        path.write_bytes(whole[:end])
        with pytest.raises(CtxttsError):
            MacroLibrary([path])
        path.write_bytes(whole[:end] + random.bytes(1) + whole[end + 1 :])
        with suppress(CtxttsError):
            MacroLibrary([path])
