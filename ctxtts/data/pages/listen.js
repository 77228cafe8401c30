"use strict";
// Each listener gets the pairs in an order, and on sides, of their own. A score is in favour of a pair's second file.
const data = JSON.parse(document.getElementById("data").textContent);
const get = (id) => document.getElementById(id);
const storageKey = `ctxtts-listening-${data.test}`;
const reach = (data.choices.length - 1) / 2;
const player = new Audio();
let heard = [false, false];
let playing = null;
let remembers = true;

const random = () => crypto.getRandomValues(new Uint32Array(1))[0];

function fresh() {
  const trials = data.pairs.map((_, pair) => ({ pair, swapped: random() % 2 === 1, score: null, rank: random() }));
  const listener = [random(), random()].map((own) => own.toString(16).padStart(8, "0")).join("");
  return { listener, place: -1, saved: false, trials: trials.sort((one, other) => one.rank - other.rank) };
}

function restored() {
  try {
    const found = JSON.parse(localStorage.getItem(storageKey));
    return found.trials.length === data.pairs.length ? found : fresh();
  } catch {
    return fresh();
  }
}

let state = restored();
const current = () => state.trials[state.place];
const signed = (choice) => (current().swapped ? reach - choice : choice - reach);

const buttons = data.choices.map((text, choice) => {
  const [button, key] = [document.createElement("button"), document.createElement("kbd")];
  key.textContent = choice + 1;
  button.append(key, " ", text);
  button.onclick = () => answer(choice);
  return button;
});

function draw() {
  const trial = current();
  get("welcome").hidden = state.place >= 0;
  get("trial").hidden = !trial;
  get("end").hidden = state.place < state.trials.length;
  get("back").hidden = state.place < 1;
  get("again").hidden = !state.saved;
  get("notice").textContent = remembers ? "" : "This browser keeps nothing, so a reload would lose your answers.";
  if (!trial) return;
  get("place").textContent = `Pair ${state.place + 1} of ${state.trials.length}`;
  Object.assign(get("progress"), { max: state.trials.length, value: state.place });
  heard.forEach((done, side) => {
    get(`play${side}`).classList.toggle("heard", done);
    get(`play${side}`).ariaPressed = String(playing === side);
  });
  buttons.forEach((button, choice) => {
    button.disabled = trial.score === null && heard.includes(false);
    button.ariaPressed = String(trial.score === signed(choice));
  });
  if (buttons[0].disabled && remembers) get("notice").textContent = "Play both to the end, and then answer.";
}

function go(place) {
  player.pause();
  [state.place, heard, playing] = [place, [false, false], null];
  try {
    localStorage.setItem(storageKey, JSON.stringify(state));
  } catch {
    remembers = false;
  }
  draw();
  get(place < 0 ? "start" : current() ? "place" : "save").focus();
}

function play(side) {
  if (!current()) return;
  player.src = `audio/${data.pairs[current().pair][current().swapped ? 1 - side : side]}`;
  playing = side;
  // An interrupted play is no fault, and a real one is told by the error event.
  player.play().catch(() => {});
  draw();
}

function answer(choice) {
  if (!current() || buttons[choice].disabled) return;
  [current().score, state.saved] = [signed(choice), false];
  go(state.place + 1);
}

function save() {
  const answers = state.trials.map(({ pair, swapped, score }) => ({ pair, swapped, score }));
  const content = { format: "ctxtts-answers", version: 1, test: data.test, listener: state.listener, answers };
  const href = URL.createObjectURL(new Blob([JSON.stringify(content)], { type: "application/json" }));
  Object.assign(document.createElement("a"), { href, download: `answers-${state.listener}.json` }).click();
  state.saved = true;
  go(state.place);
}

player.onended = () => {
  if (playing !== null) heard[playing] = true;
  playing = null;
  draw();
};
player.onerror = () => {
  playing = null;
  draw();
  get("notice").textContent = "That sound cannot be played. Is the whole folder here, and unzipped?";
};
document.onkeydown = (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.repeat) return;
  // By the key's place too, for keyboards with other letters, or with digits under Shift.
  const typed = /^[a-z1-9]$/i.test(event.key) ? event.key : event.code.replace(/^(Key|Digit|Numpad)/, "");
  const side = ["a", "b"].indexOf(typed.toLowerCase());
  if (side >= 0) play(side);
  else if (/^[1-9]$/.test(typed) && buttons[typed - 1]) answer(typed - 1);
  else if (event.key === "ArrowLeft" && state.place > 0) go(state.place - 1);
};
get("start").onclick = () => go(0);
get("back").onclick = () => go(state.place - 1);
get("play0").onclick = () => play(0);
get("play1").onclick = () => play(1);
get("save").onclick = save;
get("again").onclick = () => {
  state = fresh();
  go(-1);
};
get("count").textContent = data.pairs.length;
get("question").textContent = data.question;
get("choices").append(...buttons);
go(state.place);
