// The run, indexed so that any agent's state at any frame is one search away.
// frames.py describes the frames.

import { lastUpTo, unpack } from "./values.js";

export const OUTPUT = 0;

export class Run {
  constructor(data) {
    this.data = data;
    this.columns = ["output", ...data.fields];
    this.drawn = data.x.length;
    this.steps = data.frames.map(([step]) => step);
    this.lastFrame = this.steps.length - 1;
    this.lastStep = this.steps.at(-1);
    this.isThinned = this.lastFrame < this.lastStep;
    this.phases = data.phases.map(([step, name, words]) => ({ step, name, words }));
    this.phaseSteps = this.phases.map(({ step }) => step);
    this.phaseNames = [...new Set(this.phases.map(({ name }) => name))];
    this.neighbours = data.x.map(() => []);
    for (let end = 0; end < data.edges.length; end++) {
      this.neighbours[data.edges[end]].push(data.edges[end ^ 1]);
    }

    /** For each column and agent, its values and the frames at which it took them. */
    this.tracks = data.blank.map((value) =>
      data.x.map(() => ({ frames: [-1], values: [unpack(value)] })),
    );
    /** For each agent, the frames at which it changed. */
    this.changes = data.x.map(() => []);
    data.frames.forEach(([, changes], frame) => {
      for (const [agent, ...cells] of changes) {
        if (frame) this.changes[agent].push(frame);
        for (let at = 0; at < cells.length; at += 2) {
          const track = this.tracks[cells[at]][agent];
          track.frames.push(frame);
          track.values.push(unpack(cells[at + 1]));
        }
      }
    });
  }

  /** The column of a field. A protocol may well have a field that is called "output". */
  column(field) {
    return this.columns.indexOf(field, OUTPUT + 1);
  }

  value(column, agent, frame) {
    const { frames, values } = this.tracks[column][agent];
    return values[lastUpTo(frames, frame)];
  }

  everyone(column, frame) {
    return this.tracks[column].map((_, agent) => this.value(column, agent, frame));
  }

  /** All the values that a column ever holds. */
  valuesOf(column) {
    const seen = new Set();
    for (const { frames, values } of this.tracks[column]) {
      for (let at = frames[1] === 0 ? 1 : 0; at < values.length; at++) seen.add(values[at]);
    }
    return [...seen];
  }

  /** The interaction that led to a frame. The first frame has none. */
  meeting(frame) {
    const [, , initiator, responder, first, second, fault, forced] = this.data.frames[frame];
    return frame ? { pair: [initiator, responder], words: [first, second], fault, forced } : null;
  }

  frameAt(step) {
    return Math.max(0, lastUpTo(this.steps, step));
  }

  frameNear(step) {
    const before = this.frameAt(step);
    return this.steps[before + 1] - step < step - this.steps[before] ? before + 1 : before;
  }

  phaseIndex(frame) {
    return lastUpTo(this.phaseSteps, this.steps[frame]);
  }

  phase(frame) {
    return this.phases[this.phaseIndex(frame)];
  }

  crashed(frame) {
    const gone = this.data.crashes.filter(([, step]) => step <= this.steps[frame]);
    return gone.map(([agent]) => agent).filter((agent) => agent !== null && agent < this.drawn);
  }
}
