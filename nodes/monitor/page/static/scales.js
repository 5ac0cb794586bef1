// Axes. A scale has `at`, from a value to its share of the axis, and `ticks`.

const BLOW_UP = 300; // times the usual size; past it, a linear axis would flatten all the rest

export function linear(low, high, count = 4) {
  if (!(high > low)) {
    const room = Math.abs(low) / 10 || 1;
    [low, high] = [low - room, high + room];
  }
  const rough = (high - low) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const gap = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.8);
  const first = Math.ceil(low / gap);
  const ticks = Array.from({ length: Math.floor(high / gap) - first + 1 }, (_, index) => (first + index) * gap);
  return { at: (value) => (value - low) / (high - low), ticks };
}

// Values below `floor` are drawn on it.
export function logarithmic(floor, high) {
  const [bottom, top] = [Math.log10(floor), Math.log10(high)];
  const at = (value) => (Math.log10(Math.max(value, floor)) - bottom) / (top - bottom);
  return { at, ticks: decades(bottom, top, 4), floor };
}

// Linear for ordinary signals. After a blow-up: linear near zero, and logarithmic beyond.
export function fitting(low, high, usual, blowUp = BLOW_UP) {
  if (!(usual > 0) || high - low <= blowUp * usual) return linear(low, high);
  const size = Math.max(-low, high);
  const unit = Math.max(10 ** Math.floor(Math.log10(usual)), size / 1e300);
  const squash = (value) => Math.asinh(value / unit);
  const [bottom, top] = [squash(Math.min(low, 0)), squash(Math.max(high, 0))];
  const sizes = decades(Math.log10(unit), Math.log10(size), 6);
  const ticks = [0, ...sizes, ...sizes.map((each) => -each)];
  return {
    at: (value) => (squash(value) - bottom) / (top - bottom),
    ticks: ticks.filter((each) => each === 0 || (low <= each && each <= high)),
    squashed: true,
  };
}

export function label(value) {
  const size = Math.abs(value);
  const plain = size === 0 || (size >= 1e-3 && size < 1e5);
  const rounded = Number(value.toPrecision(7));
  const text = plain ? String(rounded) : rounded.toExponential().replace("e+", "e");
  return text.replaceAll("-", "−");
}

function decades(bottom, top, count) {
  const gap = Math.max(1, Math.ceil((top - bottom) / count));
  const powers = [];
  for (let power = Math.round(bottom); power <= top; power += gap) powers.push(10 ** power);
  return powers;
}
