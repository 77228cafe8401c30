"""HLEd given one transcription twice, as Ossian's recipe gives it."""

from tests.conftest import refusal, succeed


def test_a_file_and_its_copy_in_a_master_label_file_count_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "null.led").write_text("\n")
    (tmp_path / "x.lab").write_text("0 10 a-b+c\n")
    succeed("hts", "HLEd", "-l", "*", "-i", "full.mlf", "null.led", "x.lab")
    words = "hts", "HLEd", "-l", "*", "-i", "mono.mlf", "-m", "null.led", "full.mlf", "x.lab"
    succeed(*words)
    assert (tmp_path / "mono.mlf").read_text() == '#!MLF!#\n"*/x.lab"\n0 10 b\n.\n'
    (tmp_path / "x.lab").write_text("0 10 a-d+c\n")
    assert "with other labels" in refusal(*words)
