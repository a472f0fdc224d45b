import { quantile } from '../protection/latency.js';

const SECONDS = 60;
const SAMPLES = 256;

/** What is counted of a name's calls. */
export interface Counts {
  calls: number;
  retries: number;
  giveUps: number;
  hedges: number;
}

/** Percentiles of a duration, in milliseconds. */
export interface LatencyStatus {
  p50: number;
  p95: number;
  p99: number;
}

type Latencies = Record<'latencyMs' | 'successLatencyMs', LatencyStatus | null>;

/** One name's counts for each of the last 60 seconds, and the durations of its latest calls. */
export class LastMinute {
  private readonly seconds: Array<Counts & { second: number }> = [];
  private readonly calls = new Durations();
  private readonly successes = new Durations();

  /** `successMs` is the time of the attempt that succeeded, if one did. */
  addCall(ms: number, successMs: number | undefined): void {
    const counts = this.thisSecond();
    counts.calls++;
    this.calls.add(counts.second, ms);
    if (successMs !== undefined) this.successes.add(counts.second, successMs);
  }

  add(count: Exclude<keyof Counts, 'calls'>): void {
    this.thisSecond()[count]++;
  }

  read(): Counts & Latencies {
    const seconds = recent(this.seconds);
    const sum = (key: keyof Counts): number => seconds.reduce((all, one) => all + one[key], 0);
    return {
      calls: sum('calls'),
      retries: sum('retries'),
      giveUps: sum('giveUps'),
      hedges: sum('hedges'),
      latencyMs: this.calls.read(),
      successLatencyMs: this.successes.read(),
    };
  }

  private thisSecond(): Counts & { second: number } {
    const second = currentSecond();
    const latest = this.seconds.at(-1);
    if (latest?.second === second) return latest;
    const fresh = { second, calls: 0, retries: 0, giveUps: 0, hedges: 0 };
    if (this.seconds.push(fresh) > SECONDS) this.seconds.shift();
    return fresh;
  }
}

class Durations {
  private readonly samples: Array<{ second: number; ms: number }> = [];
  private next = 0;

  add(second: number, ms: number): void {
    this.samples[this.next] = { second, ms };
    this.next = (this.next + 1) % SAMPLES;
  }

  read(): LatencyStatus | null {
    const sorted = Float64Array.from(recent(this.samples), ({ ms }) => ms).sort();
    const at = (share: number): number => Math.round(quantile(sorted, share));
    return sorted.length > 0 ? { p50: at(0.5), p95: at(0.95), p99: at(0.99) } : null;
  }
}

function currentSecond(): number {
  return Math.floor(performance.now() / 1000);
}

function recent<T extends { second: number }>(all: T[]): T[] {
  const oldest = currentSecond() - SECONDS;
  return all.filter(({ second }) => second > oldest);
}
