// Moves through the frames at a pace for a person.

/** How long the whole run plays at 1×. */
const SECONDS = 45;
/** Frames a second at the very start, and the least at any time. */
const SLOWEST = 2;

export class Player {
  frame = 0;
  speed = 1;
  isPlaying = false;

  constructor(run, onChange) {
    this.run = run;
    this.onChange = onChange;
  }

  /** Stop, and show this frame. */
  seek(frame) {
    cancelAnimationFrame(this.request);
    this.isPlaying = false;
    this.frame = Math.max(0, Math.min(this.run.lastFrame, frame));
    this.onChange();
  }

  toggle() {
    if (this.isPlaying) return this.seek(this.frame);
    if (this.frame === this.run.lastFrame) this.frame = 0;
    this.isPlaying = true;
    this.onChange();
    this.request = requestAnimationFrame((now) => this.advance(this.frame, now, now));
  }

  advance(position, then, now) {
    // A hidden tab gets no turns, and should not make up for them.
    position += this.speed * this.rate() * Math.min(0.25, (now - then) / 1000);
    const wrongFrame = this.run.frameAt(this.run.data.finding?.step ?? Infinity);
    const stop = wrongFrame > this.frame ? wrongFrame : this.run.lastFrame;
    if (position >= stop) return this.seek(stop);
    if (Math.floor(position) !== this.frame) {
      this.frame = Math.floor(position);
      this.onChange();
    }
    this.request = requestAnimationFrame((next) => this.advance(position, now, next));
  }

  /** Frames a second. Half of the time is shared equally by the phases, so none flashes by. */
  rate() {
    const { run, frame } = this;
    const index = run.phaseIndex(frame);
    const [from, to] = [index, index + 1].map((at) => run.frameAt(run.phaseSteps[at] ?? Infinity));
    const share = 1 / Math.max(1, run.phases.length - 1) + (to - from) / Math.max(1, run.lastFrame);
    const cruising = (to - from) / ((SECONDS * share) / 2);
    return Math.max(SLOWEST, Math.min(cruising, SLOWEST + frame / 2));
  }
}
