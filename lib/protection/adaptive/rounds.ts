import type { AttemptView } from '../../core/extensions.js';
import type { Evidence } from '../evidence.js';
import { quantile } from '../latency.js';
import type { Ticket } from '../ticket.js';

/** A round is full with this many attempts over this share of the deadline. A quiet name makes do with fewer. */
const ENOUGH = [
  { attempts: 4, span: 1 / 2 },
  { attempts: 8, span: 1 / 20 },
  { attempts: 256, span: 0 },
];
/** An attempt that was cut short before this share of the deadline might have been about to answer. */
const FULL_TIME = 3 / 4;

/** What some attempts that started one after another have shown. */
export interface Round {
  readonly startedAt: number;
  readonly allowedMs: number;
  /** How many started in a millisecond. */
  readonly pace: number;
  /** How many were in flight as they started, on average. */
  readonly load: number;
  /** Their median, or `allowedMs` if most had no reply. */
  readonly latencyMs: number;
  /** The time of the quickest answer, if that attempt overtook one that got no reply. */
  readonly overtakerMs: number;
}

/**
 * Gathers a round. Attempts are grouped by when they start: grouped by when they end, the quick ones
 * would come first, and a dependency that has slowed once would seem to be getting slower.
 */
export class OpenRound {
  readonly startedAt = performance.now();
  isOpen = true;
  private isJudged = false;
  private readonly times: number[] = [];
  private quickest = { tookMs: Infinity, at: 0 };
  private firstMissAt = Infinity;
  private joined = 0;
  private size = 0;
  private load = 0;
  private spanMs = 0;
  private allowedMs = 0;

  join({ call: { window, policy }, attempt }: Ticket, inFlight: number): this {
    const allowedMs = Math.min(window.ms, policy.attemptTimeout ?? Infinity);
    this.size++;
    this.load += (inFlight - this.load) / ++this.joined;
    this.allowedMs = Math.max(this.allowedMs, allowedMs);
    this.spanMs = attempt.startedAt - this.startedAt;
    const lasted = this.spanMs / this.allowedMs;
    this.isOpen = !ENOUGH.some(({ attempts, span }) => this.size >= attempts && lasted >= span);
    return this;
  }

  /** Takes an attempt's end, and returns the round, once, as soon as its median is known. */
  hear(evidence: Evidence, { startedAt: at, elapsedMs: tookMs }: AttemptView): Round | undefined {
    const { times, load, allowedMs, startedAt } = this;
    if (evidence === 'answer' && tookMs < this.quickest.tookMs) this.quickest = { tookMs, at };
    const isMiss = evidence === 'miss' && tookMs > FULL_TIME * allowedMs;
    if (isMiss) this.firstMissAt = Math.min(this.firstMissAt, at);
    if (isMiss || evidence === 'answer') times.push(isMiss ? allowedMs : tookMs);
    else this.size--;
    if (this.isOpen || this.isJudged || times.length <= this.size / 2) return undefined;
    const median = quantile(new Float64Array(times).sort(), this.size / 2 / times.length);
    const latencyMs = Math.min(allowedMs, median);
    const overtakerMs = this.quickest.at > this.firstMissAt ? this.quickest.tookMs : Infinity;
    this.isJudged = true;
    const pace = this.joined / Math.max(1, this.spanMs);
    return { startedAt, allowedMs, pace, load, latencyMs, overtakerMs };
  }
}
