import type { AttemptView } from '../core/extensions.js';
import type { Evidence } from './evidence.js';

/** Enough answers for a 95th percentile, and few enough to follow a change. */
const KEPT = 128;
/** The averages follow about this many answers. The rest are sorted as seldom, since that is dear. */
const RECENT = 16;

/** How long the latest answers took. All figures are 0 before the first answer. */
export class Latency {
  meanMs = 0;
  p95Ms = 0;
  count = 0;
  private spreadMs = 0;
  private readonly samples: number[] = [];

  /** How much one answer's time differs from that of the one before, as a share of the mean. */
  get scatter(): number {
    return this.spreadMs / (this.meanMs || 1);
  }

  hear(evidence: Evidence, { attempt }: { attempt: AttemptView }): void {
    if (evidence !== 'answer') return;
    const ms = attempt.elapsedMs;
    const stepMs = Math.abs(ms - (this.samples[(this.count - 1) % KEPT] ?? ms));
    this.samples[this.count++ % KEPT] = ms;
    this.spreadMs += (stepMs - this.spreadMs) / Math.min(this.count, RECENT);
    this.meanMs += (ms - this.meanMs) / Math.min(this.count, RECENT);
    if (this.count > RECENT && this.count % RECENT !== 0) return;
    this.p95Ms = quantile(new Float64Array(this.samples).sort(), 0.95);
  }
}

export function quantile(sorted: Float64Array, share: number): number {
  return sorted[Math.floor(sorted.length * share)]!;
}
