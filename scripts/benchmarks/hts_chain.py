"""The HTS training sequence, run with any set of programs that take HTS's flags, and timed step by step."""

from collections.abc import Callable, Sequence
from pathlib import Path

from timing import Cost, run

from ctxtts.context.questions import phone_of
from ctxtts.formats.htk.label_sources import LabelSource, write_mlf
from ctxtts.formats.htk.labels import Labels
from ctxtts.formats.htk.lists import write_model_list, write_script

_STATES = range(2, 7)
_SETS = ("cmp", "dur")
_TREES = {"mgc": ("cmp", "1-1", 10), "lf0": ("cmp", "2-4", 10), "dur": ("dur", "1-5", 5)}
_ITERATIONS = 5
_TRAINING = """NATURALREADORDER = T
NATURALWRITEORDER = T
APPLYVFLOOR = T
VFLOORSCALESTR = "Vector 4 0.01 0.01 0.01 0.01"
APPLYDURVARFLOOR = T
DURVARFLOORPERCENTILE = 1.0
MAXSTDDEVCOEF = 10
MINDUR = 5
"""
_NO_FLOORS = "APPLYVFLOOR = F\nAPPLYDURVARFLOOR = F\nDURVARFLOORPERCENTILE = 0.0\n"
_OPTIONS = "~o <VECSIZE> 78 <USER> <DIAGC> <MSDINFO> 4 0 1 1 1 <STREAMINFO> 4 75 1 1 1\n"


def _prototype() -> str:
    state = f"<STREAM> 1 <MEAN> 75 {'0 ' * 75}<VARIANCE> 75 {'1 ' * 75}\n"
    for stream in (2, 3, 4):
        state += f"<STREAM> {stream} <NUMMIXES> 2 <MIXTURE> 1 0.5 <MEAN> 1 0 <VARIANCE> 1 1\n"
        state += "<MIXTURE> 2 0.5 <MEAN> 0 <VARIANCE> 0\n"
    rows = ["0 1 0 0 0 0 0", *("0 " * (n - 1) + "0.6 0.4" + " 0" * (6 - n) for n in _STATES), "0 " * 7]
    states = "".join(f"<STATE> {number}\n{state}" for number in _STATES)
    return f"{_OPTIONS}<BEGINHMM> <NUMSTATES> 7\n{states}<TRANSP> 7\n" + "\n".join(rows) + "\n<ENDHMM>\n"


class Chain:
    """Works in `folder` on 25 mel-cepstra and log F0. `programs(name)` gives the program for each call.

    `after(step)` runs between the calls, untimed.
    """

    def __init__(
        self, folder: Path, programs: Callable[[str], Path], after: Callable[[str], None] = lambda step: None
    ) -> None:
        self.folder, self.programs, self.after = folder, programs, after
        self.costs: list[tuple[str, Cost]] = []

    def cost_of(self, step: str) -> list[Cost]:
        return [cost for name, cost in self.costs if name == step]

    def _run(self, step: str, line: str) -> None:
        program, *arguments = line.split()
        log = self.folder / "log" / f"{len(self.costs):03d}-{program}.log"
        command = [self.programs(program), "-T", "1", "-C", "train.cnf", *arguments]
        self.costs.append((step, run(command, log, self.folder, resident=True)))
        self.after(step)

    def _write(self, name: str, text: str) -> None:
        (self.folder / name).write_text(text)

    def _edit(self, step: str, name: str, commands: str, flags: str = "", names: str = "full.list") -> None:
        self._write("edit.hed", commands)
        source = "" if "-d" in flags.split() else f"-H {name}.mmf"
        self._run(step, f"HHEd -B -p -i {flags} {source} -w {name}.mmf edit.hed {names}")

    def prepare(self, cmp: Path, labels: Path, ids: Sequence[str], questions: Path) -> None:
        for name in ("log", "hinit", "cmp", "dur"):
            (self.folder / name).mkdir(parents=True, exist_ok=True)
        source = LabelSource(labels)
        full = {utterance: source.read(utterance) for utterance in ids}
        mono = {utterance: Labels(list(map(phone_of, own.names)), own.times) for utterance, own in full.items()}
        for kind, all_labels in (("mono", mono), ("full", full)):
            write_mlf(self.folder / f"{kind}.mlf", all_labels)
            names = sorted({name for own in all_labels.values() for name in own.names})
            write_model_list(self.folder / f"{kind}.list", names)
        write_script(self.folder / "train.scp", [cmp.absolute() / f"{utterance}.cmp" for utterance in ids])
        self._write("train.cnf", _TRAINING)
        self._write("no-floors.cnf", _NO_FLOORS)
        self._write("proto", _prototype())
        self._write("dur.floors", "".join(f"~v varFloor{n - 1}\n<VARIANCE> 1\n0.1\n" for n in _STATES))
        self._write("questions.hed", questions.read_text())

    def first_models(self) -> list[str]:
        """Returns the phones."""
        self._run("floors", "HCompV -S train.scp -m -M . -o average.mmf proto")
        self._write("init.mmf", _OPTIONS + (self.folder / "vFloors").read_text())
        phones = (self.folder / "mono.list").read_text().split()
        for phone in phones:
            common = f"-S train.scp -m 1 -u tmvw -w 5000 -H init.mmf -I mono.mlf -l {phone}"
            self._run("HInit", f"HInit {common} -M hinit -o {phone} proto")
            self._run("HRest", f"HRest {common} -M cmp -g dur/{phone} hinit/{phone}")
        return phones

    def monophones(self) -> None:
        phones = self.first_models()
        for name, floors in zip(_SETS, ("vFloors", "dur.floors"), strict=True):
            self._edit("collect", name, f'FV "{floors}"\n', f"-d {name}", "mono.list")
        for _ in range(_ITERATIONS):
            self.reestimate("monophone pass", "mono")
        ties = "".join(f"TI T_{phone} {{*-{phone}+*.transP}}\n" for phone in phones)
        for name in _SETS:
            self._edit("clone", name, f'CL "full.list"\n{ties}', names="mono.list")

    def reestimate(self, step: str, kind: str = "full", flags: str = "") -> None:
        data = f"-S train.scp -I {kind}.mlf -m 1 -u tmvwdmv -w 5000 -t 1500 100 5000 {flags}"
        self._run(step, f"HERest -B {data} -H cmp.mmf -N dur.mmf -M . -R . {kind}.list {kind}.list")

    def untied_pass(self) -> None:
        self.reestimate("untied pass", flags="-C no-floors.cnf -s cmp.stats -w 0.0")
        rows = (line.split()[:3] for line in (self.folder / "cmp.stats").read_text().splitlines())
        self._write("dur.stats", "".join(f"{number} {name} {count} {count}\n" for number, name, count in rows))

    def cluster(self, streams: Sequence[str] = tuple(_TREES)) -> None:
        questions = (self.folder / "questions.hed").read_text()
        for stream in streams:
            name, numbers, least = _TREES[stream]
            states = _STATES if name == "cmp" else [2]
            trees = "".join(f"TB 0 {stream}_s{n}_ {{*.state[{n}].stream[{numbers}]}}\n" for n in states)
            self._write("leaf.cnf", f"MINLEAFOCC = {least}.0\n")
            commands = f'RO 0 "{name}.stats"\nTR 0\n{questions}\n{trees}ST "{stream}.inf"\n'
            self._edit("clustering", name, commands, "-C leaf.cnf -m -a 1.0")

    def untie(self) -> None:
        streams = "".join(f"UT {{*.state[{n}].stream[{span}]}}\n" for span in ("1-1", "2-4") for n in _STATES)
        self._edit("untie", "cmp", streams)
        self._edit("untie", "dur", "UT {*.state[2]}\n")

    def train(self) -> None:
        """Leaves cmp.mmf, dur.mmf and the trees in the folder."""
        self.monophones()
        for again in (False, True):
            if again:
                self.untie()
            self.untied_pass()
            self.cluster()
            for _ in range(_ITERATIONS):
                self.reestimate("tied pass")
