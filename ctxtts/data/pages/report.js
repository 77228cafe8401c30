"use strict";
// Names and sentences are only ever set as text. A sentence's media load when it is opened.
const data = JSON.parse(document.getElementById("data").textContent);
const [order, whose, list] = ["order", "whose", "sentences"].map((id) => document.getElementById(id));

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function figure(value, metric) {
  return value === null ? "none" : `${value.toFixed(metric.decimals)} ${metric.unit}`;
}

function fill(details, sentence) {
  const file = (take, suffix) => `media/${take}/${String(sentence.number).padStart(4, "0")}.${suffix}`;
  const takes = element("div", { className: "takes" });
  ["recording", ...data.systems].forEach((name, take) => {
    if (!take && !data.audio) return;
    const scores = take ? sentence.values[take - 1].map((value, place) => figure(value, data.metrics[place])) : [];
    const key = element("b", { className: `key system${take - 1}` }, name);
    const box = element("figure", {}, element("figcaption", {}, key, element("small", {}, scores.join(" · "))));
    if (data.audio) {
      box.append(
        element("img", { src: file(take, "png"), alt: `Spectrogram of ${name}, up to 8 kHz` }),
        element("audio", { src: file(take, "wav"), controls: true, preload: "metadata", ariaLabel: name }),
      );
    }
    takes.append(box);
  });
  if (data.audio) {
    const contours = element("img", { className: "contours", src: file(0, "svg"), alt: "F0 contours over the phones" });
    details.append(element("div", { className: "wide", tabIndex: 0 }, contours));
  }
  details.append(takes);
}

const rows = data.sentences.map((sentence) => {
  const note = element("small", {});
  const summary = element("summary", {}, element("b", {}, sentence.id), " ", sentence.text, " ", note);
  const details = element("details", {}, summary);
  details.addEventListener("toggle", () => {
    // A browser holds only so many players, so closed sentences give theirs up.
    details.replaceChildren(summary);
    if (details.open) fill(details, sentence);
    summary.focus({ preventScroll: true });
  });
  return { sentence, note, details };
});

function arrange() {
  const [metric, system] = [order.selectedIndex - 1, whose.selectedIndex];
  const value = (row) => row.sentence.values[system][metric];
  whose.disabled = metric < 0;
  for (const row of rows) row.note.textContent = metric < 0 ? "" : figure(value(row), data.metrics[metric]);
  const sorted = metric < 0 ? rows : [...rows].sort((one, other) => (value(other) ?? -1) - (value(one) ?? -1));
  list.replaceChildren(...sorted.map((row) => row.details));
}

order.append(new Option("as listed"), ...data.metrics.map((metric) => new Option(`worst ${metric.title} first`)));
whose.append(...data.systems.map((name) => new Option(name)));
order.onchange = whose.onchange = arrange;
document.addEventListener(
  "play",
  (event) => document.querySelectorAll("audio").forEach((other) => other === event.target || other.pause()),
  true,
);
arrange();
