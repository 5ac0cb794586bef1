// Pausing, stepping, scrubbing and replaying. They move the view alone, and never the run.

import { isLive, write } from "./run.js";

const TICK = 100; // milliseconds
const LONGEST_REPLAY = 400; // ticks

const byId = (id) => document.getElementById(id);

export class Player {
  step = null; // the last step shown; null follows the newest
  #timer = null;
  #last = 0;
  #stride = 1;
  #live = true;
  #show;

  constructor(show) {
    this.#show = show;
    this.step = stepInAddress();
    const by = (spans) => () => this.#pauseAt((this.step ?? this.#last) + spans * this.#stride);
    const keys = { ArrowLeft: by(-1), ArrowRight: by(1), " ": () => this.#toggle() };
    byId("first").onclick = () => this.#pauseAt(0);
    byId("back").onclick = keys.ArrowLeft;
    byId("play").onclick = keys[" "];
    byId("forward").onclick = keys.ArrowRight;
    byId("last").onclick = () => this.#move(null, false);
    byId("scrub").oninput = (event) => this.#pauseAt(event.target.valueAsNumber);
    window.onhashchange = () => this.#move(stepInAddress(), false);
    document.onkeydown = (event) => {
      const taken = event.altKey || event.metaKey || (event.key === " " && event.target.matches("button"));
      if (taken || !keys[event.key]) return;
      event.preventDefault();
      keys[event.key]();
    };
  }

  get playing() {
    return this.#timer !== null;
  }

  // Take the newest runs. `another` says that they are not those of before.
  follow(runs, another) {
    this.#last = Math.max(0, ...runs.map((run) => run.steps - 1));
    this.#stride = Math.max(...runs.map((run) => run.stride));
    this.#live = runs.some(isLive);
    if (another) this.#move(null, false);
    else this.#move(this.step, this.playing);
  }

  #toggle() {
    if (this.playing || (this.step === null && this.#live)) this.#pauseAt(this.step ?? this.#last);
    else this.#move(this.step ?? 0, true);
  }

  #pauseAt(step) {
    this.#move(step, false);
  }

  #tick() {
    const step = this.step + this.#stride * Math.ceil(this.#last / this.#stride / LONGEST_REPLAY);
    this.#move(step >= this.#last ? null : step, true);
  }

  // A chart holds whole spans of steps, so the view stops at the end of one.
  #move(step, playing) {
    const endOfSpan = (Math.floor(Math.max(step, 0) / this.#stride) + 1) * this.#stride - 1;
    const atTheEnd = step === null || (endOfSpan >= this.#last && !this.#live);
    this.step = atTheEnd ? null : Math.min(endOfSpan, this.#last);
    if (playing && !atTheEnd) {
      this.#timer ??= setInterval(() => this.#tick(), TICK);
    } else {
      clearInterval(this.#timer);
      this.#timer = null;
    }
    byId("scrub").max = this.#last;
    byId("scrub").value = this.step ?? this.#last;
    const resting = this.step === null ? (this.#live ? "Pause" : "Replay") : "Play";
    write(byId("play"), this.playing ? "Pause" : resting);
    write(byId("last"), this.#live ? "Live" : "End");
    this.#show();
  }
}

// An address that ends in #step=120 opens the page paused there.
function stepInAddress() {
  const found = location.hash.match(/^#step=(\d{1,9})$/);
  return found && Number(found[1]);
}
