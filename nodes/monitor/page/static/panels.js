// Which charts each of a run's three panels holds.

import { range } from "./chart.js";
import { fitting, label, linear, logarithmic } from "./scales.js";

const FAR_PAST_LIMIT = 12; // times; a linear axis would then press the limit onto the floor
const NEAR = 2; // times the span of a state's lines
const EXACT = 1e-3; // an error in Σ below which the digits tell a viewer nothing

// For each run, its panels. Charts of one caption share a scale, so that runs can be compared.
export function chartsOf(runs) {
  const panels = runs.map((run) => [plantCharts(run), detectorCharts(run), testbedCharts(run)]);
  const charts = panels.flat(2);
  for (const chart of charts) {
    const alike = charts.filter((other) => other.caption === chart.caption && !other.message);
    chart.scale = chart.message ? linear(0, 1) : alike[0].fit(...range(alike.map((each) => [each.span])));
  }
  return panels;
}

function plantCharts(run) {
  return run.states.map((state) => ({
    caption: state.name,
    span: range([state.true, state.estimate], ...nearLimits(state)),
    fit: (low, high) => fitting(low, high, ordinary(state)),
    bounds: nearLimits(state),
    lines: [
      { style: "truth", signal: state.true },
      { style: "estimate", signal: state.estimate },
    ],
  }));
}

// A level that doubles has not blown up, however small its noise.
function ordinary(state) {
  return Math.max(state.usual, Math.abs(state.rest) / 30);
}

// A limit far from everything that was drawn would press the lines flat.
function nearLimits(state) {
  const [low, high] = range([state.true, state.estimate]);
  const reach = Math.max(NEAR * (high - low), 12 * state.usual);
  return state.limits.filter((limit) => low - reach <= limit && limit <= high + reach);
}

function detectorCharts(run) {
  const statistics = run.detectors.map(({ name, statistic, threshold }) => ({
    ...againstLimit(statistic, "seen", threshold, "threshold"),
    caption: `The ${name === "chi2" ? "χ²" : name} statistic, and all alarms`,
    alarms: true,
  }));
  const total = {
    caption: "Alarms so far, true and false",
    span: range([run.alarms_so_far], 0, 5),
    fit: linear,
    lines: [{ style: "seen", signal: run.alarms_so_far }],
  };
  return [...statistics, total];
}

function testbedCharts(run) {
  if (run.device) {
    return [codeError(run), { caption: "Damage", message: "Unknown: a device shows no true state." }];
  }
  const residual = {
    ...againstLimit(run.delta_z, "gain", run.residual_bound, `exposed above M = ${label(run.residual_bound)}`),
    caption: "‖Δz‖: the attack’s mark on the residual",
  };
  // The axis reaches the normal error at least, or it would blow rounding up to full height.
  const damage = {
    caption: "‖Δe‖: the damage to the estimate",
    span: range([run.delta_e], 0, run.usual_error),
    fit: (low, high) => fitting(low, high, Math.hypot(run.usual_error, ...run.states.map((state) => state.usual))),
    lines: [{ style: "gain", signal: run.delta_e }],
  };
  return [damage, residual, codeError(run)];
}

function codeError(run) {
  const caption = "The attacker’s error in Σ (low: it knows Σ)";
  const reported = run.code_error[0].some((each) => each !== null);
  if (run.has_sigma && reported) {
    const lines = [{ style: "gain", signal: run.code_error }];
    return { caption, span: range([run.code_error], 10), fit: (_, high) => logarithmic(EXACT, high), lines };
  }
  const message = run.has_sigma
    ? "The attacker has reported no guess at Σ."
    : run.sensors.length
      ? "There is no Σ left to learn."
      : `There is no Σ: measurements are ${run.sensor_code}.`;
  return { caption, message };
}

function againstLimit(signal, style, value, name) {
  return {
    span: range([signal], 0, 1.25 * value),
    fit: (low, high) => fitting(low, high, value, FAR_PAST_LIMIT),
    lines: [{ style, signal }],
    limit: value === null ? null : { value, name },
  };
}
