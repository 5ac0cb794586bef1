// One run's part of the page. Words go in by `textContent` only, never as markup.

import { draw, newFigure } from "./chart.js";

export const number = (value) => value.toLocaleString("en");
export const isLive = (run) => run.status === "waiting" || run.status === "running";

export function newRun() {
  return document.getElementById("run").content.firstElementChild.cloneNode(true);
}

// `story` is the run itself, or what was said of it at an earlier step.
export function showStory(article, run, story, moving) {
  const say = (selector, words) => article.querySelectorAll(selector).forEach((node) => write(node, words));
  const states = Object.values(story.nodes);
  article.toggleAttribute("data-flowing", moving && states.includes("running") && !states.includes("silent"));
  say("h1", run.title);
  say(".notice", notice(run));
  article.querySelector(".notice").hidden = !notice(run);
  for (const card of ["activity", "verdict", "safety"]) {
    article.querySelector(`.${card}`).dataset.tone = story[card].tone;
    say(`.${card} strong`, story[card].title);
    say(`.${card} p`, story[card].detail);
  }
  for (const [role, state] of Object.entries(story.nodes)) {
    for (const node of article.querySelectorAll(`.node.${role}`)) node.dataset.state = state;
    say(`.node.${role} .state`, state);
  }
  showDevices(article.querySelector(".devices"), story.sensors);
  say(".node.sensor .name", story.sensors.length > 1 ? `${story.sensors.length} sensors` : "Sensor");
  say(".node.sensor .job", story.sensors.length > 1 ? "measure it" : "measures it");
  say(".sensor-code", run.sensor_code);
  say(".actuator-code", run.actuator_code);
  const [count, signals] = [run.states.length, run.device ? "sensors" : "states"];
  say(".plant-panel small", count < run.state_count ? `${count} of ${run.state_count} ${signals}` : "");
  say(".key.truth", run.device ? "what the sensor reads" : "true state");
}

function showDevices(list, devices) {
  const newCard = () => document.getElementById("device").content.firstElementChild.cloneNode(true);
  if (list.children.length !== devices.length) list.replaceChildren(...devices.map(newCard));
  list.hidden = !devices.length;
  devices.forEach((device, at) => {
    list.children[at].dataset.state = device.state;
    for (const part of ["name", "code", "state"]) write(list.children[at].querySelector(`.${part}`), device[part]);
  });
}

export function placeCharts(article, panels) {
  article.querySelectorAll(".charts").forEach((panel, at) => {
    if (panel.children.length !== panels[at].length) panel.replaceChildren(...panels[at].map(newFigure));
  });
}

export function showCharts(article, panels, run) {
  article.querySelectorAll(".charts").forEach((panel, at) => {
    panels[at].forEach((chart, index) => draw(panel.children[index], chart, run));
  });
}

function notice(run) {
  if (run.failure) return `The run was aborted: ${run.failure}`;
  return run.status === "diverged" ? "The loop diverged: its state grew without bound, so the run ended early." : "";
}

// Rewriting the same words would drop a selection, and make a screen reader repeat them.
export function write(node, words) {
  if (node.textContent !== words) node.textContent = words;
}
