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

function predictions(sentence, system) {
  const lines = data.metrics.flatMap((metric, place) =>
    metric.predicted ? [`${metric.title}: ${figure(sentence.values[system][place], metric)}`] : [],
  );
  const heard = sentence.recognised[system] ?? null;
  if (heard !== null) lines.push(`the recogniser heard: ${heard || "nothing"}`);
  return element("div", { className: "predictions" }, ...lines.map((line) => element("small", {}, line)));
}

function contourPlot(src) {
  const keys = ["recording", ...data.systems].map((name, take) => element("span", { className: `key system${take - 1}` }, name));
  const contours = element("img", { className: "contours", src, alt: "F0 contours over the phones" });
  // The same picture, cut down to its axis, stays in view when the plot scrolls.
  const plot = element("div", { className: "plot" }, contours, element("img", { className: "axis", src, alt: "" }));
  return [element("p", { className: "legend" }, "F0:", ...keys), element("div", { className: "wide", tabIndex: 0 }, plot)];
}

function fill(details, sentence) {
  const file = (take, suffix) => `media/${take}/${String(sentence.number).padStart(4, "0")}.${suffix}`;
  const takes = element("div", { className: "takes" });
  const isPredicted = data.metrics.some((metric) => metric.predicted);
  const errors = data.metrics.filter((metric) => !metric.predicted); // They come first.
  ["recording", ...data.systems].forEach((name, take) => {
    if (!take && !data.audio && !isPredicted) return;
    const scores = take ? errors.map((metric, place) => figure(sentence.values[take - 1][place], metric)) : [];
    const key = element("b", { className: `key system${take - 1}` }, name);
    const box = element("figure", {}, element("figcaption", {}, key, element("small", {}, scores.join(" · "))));
    if (data.audio) {
      box.append(
        element("img", { src: file(take, "png"), alt: `Spectrogram of ${name}, up to 8 kHz` }),
        element("audio", { src: file(take, "wav"), controls: true, preload: "metadata", ariaLabel: name }),
      );
    }
    if (isPredicted) box.append(predictions(sentence, take ? take - 1 : data.systems.length));
    if (isPredicted && take && data.audio) {
      const ariaLabel = `${name}, with its own durations`;
      box.append(
        element("small", {}, "With its own durations, as scored:"),
        element("audio", { src: file(take, "scored.wav"), controls: true, preload: "metadata", ariaLabel }),
      );
    }
    takes.append(box);
  });
  if (data.audio) details.append(...contourPlot(file(0, "svg")));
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
  const badness = (row) => (value(row) === null ? -1e9 : value(row) * (data.metrics[metric].higherIsBetter ? -1 : 1));
  const sorted = metric < 0 ? rows : [...rows].sort((one, other) => badness(other) - badness(one));
  list.replaceChildren(...sorted.map((row) => row.details));
  history.replaceState([order.selectedIndex, system], "");
}

order.append(new Option("as listed"), ...data.metrics.map((metric) => new Option(`worst ${metric.title} first`)));
whose.append(...data.systems.map((name) => new Option(name)));
// A browser would restore the menus after this script has run, so the page does it instead.
[order.selectedIndex, whose.selectedIndex] = history.state ?? [0, 0];
for (const menu of [order, whose]) menu.selectedIndex = Math.max(menu.selectedIndex, 0); // The report may be new.
order.onchange = whose.onchange = arrange;
document.addEventListener(
  "play",
  (event) => document.querySelectorAll("audio").forEach((other) => other === event.target || other.pause()),
  true,
);
arrange();
