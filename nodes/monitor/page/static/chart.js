// One chart against time, as SVG. A signal is [lows, highs], or [values] while a span is one step.

import { label, linear } from "./scales.js";

const SHORTEST_AXIS = 400; // steps
const MOST_EPOCH_LINES = 40; // more would be a wall

export const highs = (signal) => signal.at(-1);

export function range(signals, ...included) {
  const values = [...signals.flat(2), ...included].filter((each) => each !== null);
  return values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
}

// The spans in which Σ changed; none if there are too many to tell apart.
export function epochStarts(run) {
  const epochs = highs(run.epoch);
  const starts = [...epochs.keys()].filter((span) => epochs[span] > (epochs[span - 1] ?? 0));
  const expected = (starts.length * run.axis) / Math.max(run.steps, 1);
  return expected > MOST_EPOCH_LINES ? [] : starts;
}

// `chart` has a caption, a scale and lines ({ style, signal }), and may have a limit ({ value,
// name }), unnamed `bounds`, a message in place of the lines, and `alarms` to mark them.
// `run` also gives the length of the time `axis`, and the step `upTo` which to draw.
export function draw(figure, chart, run) {
  const [caption, svg] = figure.children;
  caption.textContent = chart.caption + (chart.scale.squashed ? " (log scale)" : "");
  svg.setAttribute("aria-label", caption.textContent);
  const frame = frameOf(svg, chart.scale, run);
  const { left, right, top, bottom, rem, x, y } = frame;
  if (chart.message) {
    svg.replaceChildren(text(chart.message, right / 2, (top + bottom) / 2, "middle"));
    return;
  }
  const spans = Math.floor(run.upTo / run.stride) + 1;
  const soFar = (signal) => signal.map((side) => side.slice(0, spans));
  const changes = epochStarts(run).filter((span) => span < spans);
  const parts = [path("attack", bars(soFar(run.attacked), frame, top, bottom))];
  parts.push(...valueAxis(chart.scale, frame), ...timeAxis(run, frame));
  parts.push(path("epoch", changes.map((span) => `M${x(span)} ${top}V${bottom}`)));
  if (chart.alarms) {
    parts.push(path("alarm", bars(soFar(run.alarm), frame, 0, top - 2)));
    parts.push(path("lost", bars(soFar(run.missing), frame, bottom, bottom + 0.25 * rem)));
    parts.push(path("discarded", bars(soFar(run.discarded), frame, bottom, bottom + 0.25 * rem)));
  }
  for (const { style, signal } of chart.lines) {
    parts.push(path(`series ${style}${signal.length > 1 ? " band" : ""}`, line(soFar(signal), frame)));
  }
  if (chart.limit) {
    const height = y(chart.limit.value);
    parts.push(path("limit", [`M${left} ${height}H${right}`]));
    parts.push(text(chart.limit.name, left + 0.2 * rem, height - 0.3 * rem, "start", "halo"));
  }
  if (chart.bounds?.length) {
    parts.push(path("limit", chart.bounds.map((bound) => `M${left} ${y(bound)}H${right}`)));
  }
  if (run.trip_step !== null && run.trip_step <= run.upTo) {
    parts.push(path("trip", [`M${frame.atStep(run.trip_step)} ${top}V${bottom}`]));
  }
  svg.replaceChildren(...parts);
}

export function newFigure() {
  const figure = document.createElement("figure");
  figure.append(document.createElement("figcaption"), element("svg", { role: "img" }));
  return figure;
}

// A long run's axis doubles as it fills, so that its start is not a sliver.
export function timeAxisLength(run) {
  if (run.status !== "running" && run.status !== "waiting") return Math.max(run.steps, 1);
  const doublings = Math.max(0, Math.ceil(Math.log2(run.steps / SHORTEST_AXIS)));
  return Math.min(run.planned, SHORTEST_AXIS * 2 ** doublings);
}

function frameOf(svg, scale, run) {
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  const { width, height } = svg.getBoundingClientRect();
  const [left, right, top, bottom] = [3.3 * rem, width - 0.8 * rem, 0.7 * rem, height - 1.3 * rem];
  const tenths = (pixels) => Math.round(pixels * 10) / 10;
  const atStep = (step) => tenths(left + (right - left) * Math.min(step / run.axis, 1));
  return {
    left, right, top, bottom, rem, atStep,
    x: (span) => atStep(span * run.stride),
    y: (value) => tenths(bottom - (bottom - top) * scale.at(value)),
  };
}

function valueAxis(scale, { left, right, rem, y }) {
  const ticks = [];
  for (const tick of scale.ticks) {
    if (ticks.every((other) => Math.abs(y(other) - y(tick)) > 0.95 * rem)) ticks.push(tick);
  }
  const name = (tick) => (tick === scale.floor ? "≤" : "") + label(tick);
  return [
    path("grid", ticks.map((tick) => `M${left} ${y(tick)}H${right}`)),
    ...ticks.map((tick) => text(name(tick), left - 0.3 * rem, y(tick) + 0.28 * rem, "end")),
  ];
}

function timeAxis(run, { left, right, bottom, rem, atStep }) {
  const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
  const steps = linear(0, run.axis).ticks.filter(Number.isInteger);
  return [
    path("grid", [`M${left} ${bottom}H${right}`]),
    ...steps.map((step) => text(compact.format(step), atStep(step), bottom + 1.05 * rem, "middle")),
  ];
}

// Through both extremes of every span, with a gap where there is no value. A lone value is a dot.
function line(signal, { x, y }) {
  return signal[0].map((low, span) => {
    if (low === null) return "";
    const pen = (signal[0][span - 1] ?? null) === null ? "M" : "L";
    return `${pen}${x(span)} ${y(low)}V${y(highs(signal)[span])}`;
  });
}

// One bar for each unbroken stretch of flagged spans, never too thin to see.
function bars(signal, { x }, top, bottom) {
  const flags = highs(signal);
  const strokes = [];
  for (let span = 0; span < flags.length; span++) {
    if (!flags[span]) continue;
    const start = x(span);
    while (flags[span + 1]) span++;
    strokes.push(`M${start} ${top}H${Math.max(x(span + 1), start + 2)}V${bottom}H${start}z`);
  }
  return strokes;
}

function path(style, strokes) {
  return element("path", { class: style, d: strokes.join("") });
}

function text(words, x, y, anchor, style = "") {
  const node = element("text", { x, y, "text-anchor": anchor, class: style });
  node.textContent = words;
  return node;
}

function element(name, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  return node;
}
