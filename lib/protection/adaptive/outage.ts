import type { Evidence } from '../evidence.js';
import type { Ticket } from '../ticket.js';

/** This many times the usual run of unanswered attempts cannot be chance. */
const UNLIKELY = 20;
/** Less will do for timeouts: they are heard late, and a queue grows meanwhile. */
const STALL = { usualRuns: 6, least: 16 };
/** The usual run follows about this many answers. */
const MEMORY = 16;
/** Evidence that no attempt has renewed for this many deadlines is forgotten. */
export const LAPSE = 2;

/**
 * The attempts since the latest answer. They are an outage once there are far more of them than is
 * usual, so one dead tenant among quiet ones, whose runs are always long, is none.
 */
export class Outage {
  private since = 0;
  private usualRun = 1;
  private sent = 0;
  private unanswered = 0;
  /** Since the latest reply, be it only an error. */
  private misses = 0;
  private lapsesAt = 0;

  /** Every attempt fails. */
  get isFailing(): boolean {
    return this.unanswered >= UNLIKELY * this.usualRun && performance.now() <= this.lapsesAt;
  }

  /** Attempts get no reply at all. */
  get isSilent(): boolean {
    return this.misses > this.unanswered / 2 && this.isFailing;
  }

  /** For how long attempts have been timing out, with none answered. Otherwise 0. */
  get stalledMs(): number {
    const isStalled = this.misses >= Math.max(STALL.least, STALL.usualRuns * this.usualRun);
    return isStalled ? this.lastedMs : 0;
  }

  get lastedMs(): number {
    return performance.now() - this.since;
  }

  /** The longer the run, the fewer calls probe. A tenant that is still well is soon among them. */
  get probeShare(): number {
    return Math.min(1, Math.max(1 / UNLIKELY, (UNLIKELY * this.usualRun) / this.sent));
  }

  started({ call, attempt: { startedAt } }: Ticket): void {
    if (startedAt > this.lapsesAt) this.reset();
    this.lapsesAt = Math.max(this.lapsesAt, startedAt + LAPSE * call.window.ms);
    if (this.sent++ === 0) this.since = startedAt;
  }

  hear(evidence: Evidence): void {
    if (evidence === 'none') return;
    this.misses = evidence === 'miss' ? this.misses + 1 : 0;
    if (evidence === 'miss' || evidence === 'failure') return void this.unanswered++;
    this.usualRun = Math.max(1, this.usualRun + (this.sent - this.usualRun) / MEMORY);
    this.reset();
  }

  reset(): void {
    this.sent = this.unanswered = this.misses = 0;
  }
}
