#!/bin/sh
# Builds a Japanese voice with Fujisaki intonation, and has it speak a text. It needs Open JTalk.
#
#   recipes/japanese.sh DATA OUT [TEXT]
#
# DATA is one of:
#   - recordings and text: wav/, and a transcript named text.tsv;
#   - the HTS demo for Japanese, or its data folder: raw/ (16-bit, at RAW_RATE, by default 48000), labels/full/ and
#     questions/questions_qst001.hed;
#   - labels alone: full/ and questions.hed. RENDER then names an .htsvoice to speak them, so the corpus is synthetic.
set -eu
[ $# -ge 2 ] || { echo "usage: $0 DATA OUT [TEXT]" >&2; exit 2; }
data=$1 out=$2 text=${3:-一票の格差はさらに広がるだろう。明日は、晴れるといいですね。}
[ ! -d "$data/data/raw" ] || data=$data/data

if [ -d "$data/raw" ]; then
    mkdir -p "$out/wav"
    python3 - "$data/raw" "$out/wav" "${RAW_RATE:-48000}" <<'PYTHON'
import pathlib, sys
import numpy, soundfile

for raw in pathlib.Path(sys.argv[1]).glob("*.raw"):
    soundfile.write(pathlib.Path(sys.argv[2], raw.stem + ".wav"), numpy.fromfile(raw, "<i2"), int(sys.argv[3]))
PYTHON
    set -- --wav "$out/wav" --labels "$data/labels/full" --questions "$data/questions/questions_qst001.hed"
elif [ -d "$data/wav" ]; then
    set -- --wav "$data/wav" --text "$data/text.tsv" --language ja
else
    ctxtts generate --model "${RENDER:?$data has no recordings: name an .htsvoice to speak its labels}" \
        --labels "$data/full" --out "$out/rendered" --wav "$out/synthetic"
    set -- --wav "$out/synthetic" --labels "$out/rendered/lab" --questions "$data/questions.hed"
fi

ctxtts build "$@" --method fujisaki --out "$out/voice"
ctxtts inspect --model "$out/voice" --stream lf0
printf '%s\n' "$text" | ctxtts say --model "$out/voice" --language ja --out "$out/said.wav"
