// Polls the monitor and fills the page in. Words go in by `textContent` only, never as markup.

import { draw, epochStarts, highs, newFigure } from "./chart.js";
import { attackerCharts, detectorCharts, plantCharts } from "./panels.js";

const WHILE_LIVE = 200; // milliseconds from one answer to the next request
const WHILE_IDLE = 1000; // polling goes on after the end, since another run may take this address
const PATIENCE = 10000;

const byId = (id) => document.getElementById(id);
const number = (value) => value.toLocaleString("en");
const isLive = (run) => run.status === "waiting" || run.status === "running";

let shown = null;
let shownAsText = "";

async function poll() {
  const text = await fetchSnapshot();
  try {
    if (text !== null && text !== shownAsText) {
      shownAsText = text;
      shown = JSON.parse(text);
      if (shown) show(shown);
    }
    showNotice(text === null);
  } finally {
    setTimeout(poll, text !== null && (!shown || isLive(shown)) ? WHILE_LIVE : WHILE_IDLE);
  }
}

async function fetchSnapshot() {
  try {
    const response = await fetch("snapshot.json", { signal: AbortSignal.timeout(PATIENCE) });
    return response.ok ? await response.text() : null;
  } catch {
    return null;
  }
}

function show(run) {
  document.title = `${run.title} · sigmaloop`;
  document.body.dataset.status = run.status;
  write(byId("title"), run.title);
  write(byId("status"), statusInWords(run));
  byId("progress").value = run.steps / run.planned;
  showHeadline(byId("activity"), run.activity);
  showHeadline(byId("verdict"), run.verdict);
  showHeadline(byId("safety"), run.safety);
  showLoop(run);
  showKeys(run);
  showNotice(false);
  showCharts(run);
}

function statusInWords({ status, steps, planned }) {
  if (status === "waiting") return "waiting to start";
  if (status === "running") return `step ${number(steps)} of ${number(planned)}`;
  return `${status} after ${number(steps)} steps`;
}

function showHeadline(card, { tone, title, detail }) {
  card.dataset.tone = tone;
  write(card.querySelector("strong"), title);
  write(card.querySelector("p"), detail);
}

function showLoop(run) {
  for (const [role, state] of Object.entries(run.nodes)) {
    byId(role).dataset.state = state;
    write(byId(role).querySelector(".state"), state);
  }
  write(byId("sensor-code"), run.sensor_code);
  write(byId("actuator-code"), run.actuator_code);
}

function showKeys(run) {
  const count = run.states.length;
  const signals = run.device ? "sensors" : "states";
  write(byId("which-states"), count < run.state_count ? `${count} of ${run.state_count} ${signals}` : "");
  write(byId("truth-key"), run.device ? "what the sensor reads" : "true state");
  write(byId("stride"), run.stride > 1 ? `Each stroke spans the extremes of ${number(run.stride)} steps.` : "");
  byId("epoch-key").hidden = !epochStarts(run).length;
  byId("lost-key").hidden = !highs(run.missing).some(Boolean);
  byId("discarded-key").hidden = !highs(run.discarded).some(Boolean);
  byId("trip-key").hidden = run.trip_step === null;
}

function showCharts(run) {
  const panels = [
    [byId("plant-charts"), plantCharts(run)],
    [byId("detector-charts"), detectorCharts(run)],
    [byId("attacker-charts"), attackerCharts(run)],
  ];
  // Every figure must be in place before any is measured.
  for (const [panel, charts] of panels) {
    if (panel.children.length !== charts.length) panel.replaceChildren(...charts.map(newFigure));
  }
  for (const [panel, charts] of panels) {
    charts.forEach((chart, index) => draw(panel.children[index], chart, run));
  }
}

function showNotice(offline) {
  const lost = offline && (!shown || isLive(shown));
  const held = Object.values(shown?.nodes ?? {}).includes("silent");
  document.body.toggleAttribute("data-offline", lost);
  document.body.toggleAttribute("data-stuck", lost || held);
  let words = "";
  if (lost) words = "The monitor is not answering. This is the last that was seen of the run.";
  else if (shown?.failure) words = `The run was aborted: ${shown.failure}`;
  else if (shown?.status === "diverged") words = "The loop diverged: its state grew without bound, so the run ended early.";
  write(byId("notice"), words);
  byId("notice").hidden = !words;
}

// Rewriting the same words would drop a selection, and make a screen reader repeat them.
function write(node, words) {
  if (node.textContent !== words) node.textContent = words;
}

new ResizeObserver(() => shown && showCharts(shown)).observe(document.querySelector("main"));
poll();
