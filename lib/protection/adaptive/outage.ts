import type { Evidence } from '../evidence.js';
import type { Part } from '../part.js';
import type { Ticket } from '../ticket.js';

/** This many times the usual run of unanswered attempts cannot be chance. */
const UNLIKELY = 20;
/** The usual run follows about this many answers. */
const MEMORY = 16;
/** However long a silence has lasted, this share of the calls probes, so that few are lost at its end. */
const LEAST_PROBES = 1 / 20;
/** Evidence that no attempt has renewed for this many deadlines is forgotten. */
const LAPSE = 2;

/**
 * The attempts since the latest answer. They are an outage once there are far more of them than is
 * usual, so one dead tenant among quiet ones, whose runs are always long, is none.
 */
export class Outage implements Part {
  private usualRun = 1;
  private sent = 0;
  private sentByLatestMiss = 0;
  private failures = 0;
  private misses = 0;
  private answeredAt = -Infinity;
  private since = 0;
  private lapsesAt = 0;
  private probeCredit = 0;

  /** Every attempt fails. */
  get isFailing(): boolean {
    return this.failures + this.misses >= UNLIKELY * this.usualRun && !this.hasLapsed;
  }

  /** Attempts get no reply at all. */
  get isSilent(): boolean {
    const isLong = this.sentByLatestMiss >= UNLIKELY * this.usualRun;
    return isLong && this.misses > this.failures && !this.hasLapsed;
  }

  private get hasLapsed(): boolean {
    return performance.now() > this.lapsesAt;
  }

  get lastedMs(): number {
    return performance.now() - this.since;
  }

  /** The longer the run, the fewer calls probe. A tenant that is still well is soon among them. */
  takesProbe(): boolean {
    this.probeCredit += Math.max(LEAST_PROBES, (UNLIKELY * this.usualRun) / this.sent);
    if (this.probeCredit < 1) return false;
    this.probeCredit--;
    return true;
  }

  started({ call, attempt: { startedAt: now } }: Ticket): void {
    if (now > this.lapsesAt) this.reset();
    this.lapsesAt = Math.max(this.lapsesAt, now + LAPSE * call.window.ms);
    if (this.sent++ === 0) this.since = now;
  }

  hear(evidence: Evidence, { attempt }: Ticket): void {
    if (evidence === 'answer' || evidence === 'not-yet') {
      this.usualRun += (this.sent - this.usualRun) / MEMORY;
      this.usualRun = Math.max(1, this.usualRun);
      this.answeredAt = performance.now();
      this.reset();
    } else if (evidence === 'failure') this.failures++;
    // It says nothing of the time since the answer, if it began before.
    else if (evidence === 'miss' && attempt.startedAt >= this.answeredAt) {
      this.misses++;
      this.sentByLatestMiss = this.sent;
    }
  }

  reset(): void {
    this.sent = this.failures = this.misses = 0;
  }
}
