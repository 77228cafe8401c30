"use strict";
// Each listener gets the pairs in an order, and on sides, of their own. A score is in favour of a pair's second file.
// Each has an entry in the browser's storage, which is never removed. Other tabs write there too, so it is read before
// it is written, and of two copies of a trial the one that was answered more often wins.
const data = JSON.parse(document.getElementById("data").textContent);
const get = (id) => document.getElementById(id);
const prefix = `ctxtts-listening-${data.test}-`;
const reach = (data.choices.length - 1) / 2;
const player = new Audio();
const listeners = new Map();
let listener = null;
let place = -1;
let heard = [false, false];
let playing = null;
let remembers = true;

const random = () => crypto.getRandomValues(new Uint32Array(1))[0];
const current = () => listener.trials[place];
const signed = (choice) => (current().swapped ? reach - choice : choice - reach);
const answered = (who) => who.trials.filter((trial) => trial.score !== null);
const edits = (who) => who.trials.reduce((sum, trial) => sum + trial.edits, 0);
const unsaved = (who) => edits(who) > who.savedEdits;

function addListener() {
  const trials = data.pairs.map((_, pair) => ({ pair, swapped: random() % 2 === 1, score: null, edits: 0, rank: random() }));
  const id = [random(), random()].map((part) => part.toString(16).padStart(8, "0")).join("");
  listeners.set(id, { id, used: 0, savedEdits: 0, trials: trials.sort((one, other) => one.rank - other.rank) });
  return listeners.get(id);
}

function merge(text) {
  try {
    const stored = JSON.parse(text);
    if (stored.trials.length !== data.pairs.length) return;
    const known = listeners.get(stored.id) ?? stored;
    known.trials = known.trials.map((trial, n) => (stored.trials[n].edits > trial.edits ? stored.trials[n] : trial));
    for (const name of ["used", "savedEdits"]) known[name] = Math.max(known[name], stored[name]);
    listeners.set(known.id, known);
  } catch {
    // A damaged entry must not hide the others.
  }
}

function load() {
  try {
    for (const key of Object.keys(localStorage)) if (key.startsWith(prefix)) merge(localStorage.getItem(key));
  } catch {
    remembers = false;
  }
}

function store() {
  load();
  listener.used = Date.now();
  try {
    for (const who of listeners.values()) localStorage.setItem(prefix + who.id, JSON.stringify(who));
    remembers = true;
  } catch {
    remembers = false;
  }
}

// Returns whether another tab has answered for this listener, in which case this tab moves on to where that one is.
function catchUp() {
  const before = edits(listener);
  load();
  if (edits(listener) === before) return false;
  go(answered(listener).length, "Answers were given in another tab. They are kept, and this tab has caught up.");
  return true;
}

function button(onclick, ...content) {
  const made = Object.assign(document.createElement("button"), { onclick });
  made.append(...content);
  return made;
}

const choices = data.choices.map((text, choice) => {
  const key = Object.assign(document.createElement("kbd"), { textContent: choice + 1 });
  return button(() => answer(choice), key, " ", text);
});

function describe(who) {
  const when = new Date(who.used).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  return `${answered(who).length} of ${data.pairs.length} answered, ${when}${unsaved(who) ? ", not saved" : ""}`;
}

function hint() {
  if (current()) return current().score === null ? "Play both to the end, and then answer." : "Change your answer, or press Next.";
  return listener.savedEdits && unsaved(listener) ? "Your answers have changed since you saved them. Save them again." : "";
}

function draw(notice) {
  const [trial, done] = [current(), answered(listener).length];
  const others = [...listeners.values()].filter((who) => who !== listener && edits(who));
  get("warning").hidden = remembers;
  get("welcome").hidden = place >= 0;
  get("steps").hidden = place < 0;
  get("trial").hidden = !trial;
  get("end").hidden = place < data.pairs.length;
  get("leaving").hidden = !done;
  get("earlier").hidden = !others.length;
  get("back").disabled = place < 1;
  get("next").disabled = place < 0 || place >= done;
  get("save").textContent = done < data.pairs.length ? "Save my answers so far" : "Save my answers";
  get("others").replaceChildren(...others.map((who) => button(() => resume(who), `Return to ${describe(who)}`)));
  get("notice").textContent = notice ?? hint();
  if (!trial) return;
  get("place").textContent = `Pair ${place + 1} of ${data.pairs.length}`;
  Object.assign(get("progress"), { max: data.pairs.length, value: done });
  heard.forEach((isHeard, side) => {
    get(`play${side}`).classList.toggle("heard", isHeard);
    get(`play${side}`).setAttribute("aria-pressed", playing === side);
  });
  choices.forEach((element, choice) => {
    element.disabled = trial.score === null && heard.includes(false);
    element.setAttribute("aria-pressed", trial.score === signed(choice));
  });
}

function go(to, notice) {
  player.pause();
  [place, heard, playing] = [to, [false, false], null];
  get("receipt").hidden = true;
  draw(notice);
  get(place < 0 ? "start" : current() ? "place" : "save").focus();
}

function resume(who) {
  listener = who;
  history.replaceState(who.id, ""); // A reload keeps this tab's listener, whoever has used another tab since.
  const welcome = `Welcome back: ${describe(who)}. If that was not you, begin for another listener.`;
  store();
  if (edits(who)) go(answered(who).length, welcome);
  else go(-1);
}

function play(side) {
  if (catchUp() || !current()) return;
  player.src = `audio/${data.pairs[current().pair][current().swapped ? 1 - side : side]}`;
  playing = side;
  // An interrupted play is no fault, and a real one is told by the error event.
  player.play().catch(() => {});
  draw();
}

function answer(choice) {
  if (catchUp() || !current() || choices[choice].disabled) return;
  const trial = current();
  const isNew = trial.score === null;
  if (trial.score !== signed(choice)) Object.assign(trial, { score: signed(choice), edits: trial.edits + 1 });
  store();
  // A changed answer stays in view. The next pair may be answered already, and a second press would change that too.
  go(isNew ? place + 1 : place);
}

function save() {
  catchUp();
  const answers = answered(listener).map(({ pair, swapped, score, edits }) => ({ pair, swapped, score, edits }));
  const content = { format: "ctxtts-answers", version: 1, test: data.test, listener: listener.id, answers };
  const [text, download] = [JSON.stringify(content, null, 1), `answers-${listener.id}.json`];
  listener.savedEdits = edits(listener);
  store();
  draw();
  // A page cannot tell whether a download took place, so the answers are shown as well.
  [get("file").textContent, get("copy").value, get("receipt").hidden] = [download, text, false];
  get("receipt").scrollIntoView({ block: "nearest" });
  const href = URL.createObjectURL(new Blob([text], { type: "application/json" }));
  Object.assign(document.createElement("a"), { href, download }).click();
}

// WebKit now and then reaches the end with no "ended" event, and Firefox sends one for a sound that has failed.
player.onended = () => {
  if (playing === null || !player.ended || player.error) return;
  heard[playing] = true;
  playing = null;
  draw();
};
setInterval(player.onended, 500);
player.onerror = () => {
  playing = null;
  draw("That sound cannot be played. Is the whole folder here and unzipped, and are headphones connected?");
};
document.onkeydown = (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.repeat || event.target === get("copy")) return;
  // By the key's place too, for keyboards with other letters, or with digits under Shift.
  const typed = /^[a-z1-9]$/i.test(event.key) ? event.key : event.code.replace(/^(Key|Digit|Numpad)/, "");
  const side = ["a", "b"].indexOf(typed.toLowerCase());
  if (side >= 0) play(side);
  else if (/^[1-9]$/.test(typed) && choices[typed - 1]) answer(typed - 1);
  else if (event.key === "ArrowLeft") get("back").click();
  else if (event.key === "ArrowRight") get("next").click();
};
// The second click of a double click lands on whatever the first one brought there.
document.addEventListener("click", (event) => event.detail > 1 && !event.target.closest("nav") && event.stopPropagation(), true);
for (const name of ["storage", "focus"]) window.addEventListener(name, catchUp); // WebKit has no storage events on disk.
window.onbeforeunload = (event) => {
  if (!remembers && [...listeners.values()].some(unsaved)) event.preventDefault();
};
get("start").onclick = () => catchUp() || go(0);
get("back").onclick = () => go(place - 1);
get("next").onclick = () => go(place + 1);
get("play0").onclick = () => play(0);
get("play1").onclick = () => play(1);
get("save").onclick = save;
get("again").onclick = () => resume(addListener());
get("copy").onfocus = () => get("copy").select();
get("count").textContent = data.pairs.length;
get("question").textContent = data.question;
get("choices").append(...choices);
load();
const [latest] = [...listeners.values()].sort((one, other) => other.used - one.used);
resume(listeners.get(history.state) ?? latest ?? addListener());
