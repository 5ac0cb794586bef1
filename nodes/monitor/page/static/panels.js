// Which charts each of the three panels holds.

import { range } from "./chart.js";
import { fitting, label, linear, logarithmic } from "./scales.js";

const FAR_PAST_LIMIT = 12; // times; a linear axis would then press the limit onto the floor
const NEAR = 2; // times the span of a state's lines
const EXACT = 1e-3; // an error in Σ below which the digits tell a viewer nothing

export function plantCharts(run) {
  return run.states.map((state) => ({
    caption: state.name.replace(/ \[-\]$/, ""), // the mark of a number without a unit
    scale: fitting(...range([state.true, state.estimate], ...nearLimits(state)), ordinary(state)),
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

export function detectorCharts(run) {
  const statistics = run.detectors.map(({ name, statistic, threshold }) => ({
    ...againstLimit(statistic, threshold, "threshold"),
    caption: `The ${name === "chi2" ? "χ²" : name} statistic, and all alarms`,
    alarms: true,
  }));
  if (run.device) return statistics;
  const residual = {
    ...againstLimit(run.delta_z, run.residual_bound, `M = ${label(run.residual_bound)}`),
    caption: "The attack’s mark on the residual, ‖Δz‖",
  };
  return [...statistics, residual];
}

export function attackerCharts(run) {
  if (run.device) {
    const message = "Unknown: a device shows no true state.";
    return [codeError(run), { caption: "Damage", message, scale: linear(0, 1), lines: [] }];
  }
  const [, worst] = range([run.delta_e], 0);
  const usual = Math.hypot(...run.states.map((state) => state.usual));
  const damage = {
    caption: "Damage: the added estimation error, ‖Δe‖",
    scale: fitting(0, worst || 1, usual),
    lines: [{ style: "gain", signal: run.delta_e }],
  };
  return [codeError(run), damage];
}

function codeError(run) {
  const caption = "Its error in the secret code Σ (low: it knows Σ)";
  const reported = run.code_error[0].some((each) => each !== null);
  if (run.has_sigma && reported) {
    const scale = logarithmic(EXACT, range([run.code_error], 10)[1]);
    return { caption, scale, lines: [{ style: "gain", signal: run.code_error }] };
  }
  const message = run.has_sigma
    ? "The attacker has reported no guess at Σ."
    : `There is no Σ: measurements are ${run.sensor_code}.`;
  return { caption, message, scale: linear(0, 1), lines: [] };
}

function againstLimit(signal, value, name) {
  return {
    scale: fitting(...range([signal], 0, 1.25 * value), value, FAR_PAST_LIMIT),
    lines: [{ style: "seen", signal }],
    limit: value === null ? null : { value, name },
  };
}
