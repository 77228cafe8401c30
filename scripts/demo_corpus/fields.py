"""The layout of an English HTS full-context label."""

import re

LAYOUT = (
    "{LL}^{L}-{C}+{R}={RR}@{Phone_In_Syl_Fw}_{Phone_In_Syl_Bw}"
    "/A:{L-Syl_Stress}_{L-Syl_Accent}_{L-Syl_Phones}"
    "/B:{C-Syl_Stress}-{C-Syl_Accent}-{C-Syl_Phones}@{Syl_In_Word_Fw}-{Syl_In_Word_Bw}"
    "&{Syl_In_Phrase_Fw}-{Syl_In_Phrase_Bw}#{Stresses_Before}-{Stresses_After}"
    "${Accents_Before}-{Accents_After}!{Syls_From_Stress}-{Syls_To_Stress}"
    ";{Syls_From_Accent}-{Syls_To_Accent}|{C-Syl_Vowel}"
    "/C:{R-Syl_Stress}+{R-Syl_Accent}+{R-Syl_Phones}"
    "/D:{L-Word_POS}_{L-Word_Syls}"
    "/E:{C-Word_POS}+{C-Word_Syls}@{Word_In_Phrase_Fw}+{Word_In_Phrase_Bw}"
    "&{Content_Words_Before}+{Content_Words_After}#{Words_From_Content}+{Words_To_Content}"
    "/F:{R-Word_POS}_{R-Word_Syls}"
    "/G:{L-Phrase_Syls}_{L-Phrase_Words}"
    "/H:{C-Phrase_Syls}={C-Phrase_Words}^{Phrase_In_Utt_Fw}={Phrase_In_Utt_Bw}|{C-Phrase_Tone}"
    "/I:{R-Phrase_Syls}={R-Phrase_Words}"
    "/J:{Utt_Syls}+{Utt_Words}-{Utt_Phrases}"
)

_PARTS = re.split(r"\{(.+?)\}", LAYOUT)
_SEPARATORS, FIELDS = _PARTS[::2], _PARTS[1::2]
# End tones such as L-L% are the only values with a separator inside.
_LABEL = re.compile(r"([LH]-[LH]%|!?[LH]-|\w+)".join(map(re.escape, _SEPARATORS)))


def parse(label: str) -> dict[str, str]:
    match = _LABEL.fullmatch(label)
    if match is None:
        raise ValueError(f"not an English full-context label: {label}")
    return dict(zip(FIELDS, match.groups(), strict=True))


def pattern(field: str, value: str) -> str:
    """The whole-label pattern that finds a value by the separators on either side of its field."""
    index = FIELDS.index(field)
    before, after = _SEPARATORS[index : index + 2]
    return (f"*{before}" if before else "") + value + (f"{after}*" if after else "")
