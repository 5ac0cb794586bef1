// Polls the server, and shows its runs at the step that the viewer has chosen.

import { epochStarts, highs, timeAxisLength } from "./chart.js";
import { chartsOf } from "./panels.js";
import { Player } from "./player.js";
import { isLive, newRun, number, placeCharts, showCharts, showStory, write } from "./run.js";

const WHILE_LIVE = 200; // milliseconds from one answer to the next request
const WHILE_IDLE = 1000; // polling goes on after the end, since another run may take this address
const PATIENCE = 10000;

const byId = (id) => document.getElementById(id);
const player = new Player(show);

let latest = [];
let latestAsText = "";
let shown = []; // while the view is paused, this stays behind `latest`, so the axes keep still
let asking = false;

async function poll() {
  const text = await fetchText("runs.json");
  try {
    if (text !== null && text !== latestAsText) take(text);
    const offline = text === null && (latest.every(isLive) || player.step !== null);
    document.body.toggleAttribute("data-offline", offline);
    byId("offline").hidden = !offline;
  } finally {
    setTimeout(poll, text !== null && latest.every(isLive) ? WHILE_LIVE : WHILE_IDLE);
  }
}

function take(text) {
  const before = latest;
  [latestAsText, latest] = [text, JSON.parse(text)];
  if (!latest.length) return;
  const another = before.some((run, at) => run.title !== latest[at]?.title || run.steps > latest[at].steps);
  player.follow(latest, another);
}

async function fetchText(address) {
  try {
    const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE) });
    return response.ok ? await response.text() : null;
  } catch {
    return null;
  }
}

function show() {
  const step = player.step;
  if (step === null || shown.every((run) => run.steps <= step)) shown = latest;
  if (!shown.length) return;
  if (byId("runs").children.length !== shown.length) byId("runs").replaceChildren(...shown.map(newRun));
  document.title = `${shown.map((run) => run.title).join(" | ")} · sigmaloop`;
  write(byId("status"), statusInWords(step));
  if (step === null) tell(shown);
  else tellMoment();
  drawCharts();
}

function tell(stories) {
  const moving = player.step === null || player.playing;
  stories.forEach((story, at) => showStory(byId("runs").children[at], shown[at], story, moving));
}

// One request at a time. If the viewer has moved on meanwhile, it asks again.
async function tellMoment() {
  if (asking) return;
  asking = true;
  const step = player.step;
  const stories = JSON.parse(await fetchText(`moments.json?step=${step}`));
  asking = false;
  if (player.step === null) return;
  if (stories?.length === shown.length) tell(stories);
  if (player.step !== step) tellMoment();
}

function drawCharts() {
  const axis = Math.max(...shown.map(timeAxisLength));
  const runs = shown.map((run) => ({ ...run, axis, upTo: player.step ?? Infinity }));
  const charts = chartsOf(runs);
  const articles = [...byId("runs").children];
  showKeys(runs);
  // Every figure must be in place before any is measured.
  articles.forEach((article, at) => placeCharts(article, charts[at]));
  articles.forEach((article, at) => showCharts(article, charts[at], runs[at]));
}

function statusInWords(step) {
  if (step !== null) return `${player.playing ? "replaying" : "paused at"} step ${number(step)}`;
  if (shown.length > 1) return "the end of each run";
  const [{ status, steps, planned }] = shown;
  if (status === "waiting") return "waiting to start";
  if (status === "running") return `step ${number(steps)} of ${number(planned)}`;
  return `${status} after ${number(steps)} steps`;
}

function showKeys(runs) {
  const stride = Math.max(...runs.map((run) => run.stride));
  write(byId("stride"), stride > 1 ? `Each stroke spans the extremes of ${number(stride)} steps.` : "");
  byId("epoch-key").hidden = !runs.some((run) => epochStarts(run).length);
  byId("lost-key").hidden = !runs.some((run) => highs(run.missing).some(Boolean));
  byId("discarded-key").hidden = !runs.some((run) => highs(run.discarded).some(Boolean));
  byId("trip-key").hidden = runs.every((run) => run.trip_step === null);
}

new ResizeObserver(() => shown.length && drawCharts()).observe(byId("runs"));
poll();
