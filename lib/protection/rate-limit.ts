import type { Admission } from '../core/extensions.js';
import { retryAfterMs } from '../failures/retry-after.js';
import type { Policy } from '../options/policy.js';
import type { RateLimitSettings } from '../options/protection-options.js';
import type { TargetPool } from '../outbound/target-pool.js';
import { ASKED_TO_WAIT, NO_TURN } from './obstacles.js';
import type { Decision, Ticket } from './ticket.js';
import { WaitingRoom } from './waiting-room.js';

/** One mistaken `Retry-After` must not shut a dependency out for days. */
const LONGEST_HOLD_MS = 3_600_000;
/** Replies that ask for the same wait come a little apart. The queue is not searched for each. */
const SAME_HOLD_MS = 100;

/** `rateLimit`. It logs when attempts start: a bucket or a fixed window would let twice the limit into some spans. */
export class Quota extends WaitingRoom {
  protected readonly reason = NO_TURN;
  /** Oldest first. */
  private starts: number[] = [];
  private longestPer = 0;
  private latest: Policy | undefined;
  /** Let through, and perhaps held by a later part. They count as starting at any moment. */
  private readonly reserved = new Set<Ticket>();
  /** When each running attempt started, until a nested one takes its turn over: the two are one request. */
  private readonly turns = new Map<Ticket, number>();
  private heldUntil = 0;
  private searchedUntil = 0;

  /** Forgetting it now could let too many through. */
  get isLive(): boolean {
    const lastStart = this.starts.at(-1) ?? -Infinity;
    return performance.now() < Math.max(this.heldUntil, lastStart + this.longestPer);
  }

  override get cause(): Error | undefined {
    return this.heldUntil > performance.now() ? ASKED_TO_WAIT : super.cause;
  }

  override admit(ticket: Ticket): Decision {
    this.latest = ticket.call.policy;
    this.longestPer = Math.max(this.longestPer, this.settingsOf(ticket).per);
    this.handOut();
    if (this.takesOver(ticket) && this.waitMs(ticket) <= 0) return this.take(ticket);
    return this.refusalOf(ticket) ?? super.admit(ticket);
  }

  started(ticket: Ticket): void {
    const now = performance.now();
    const oldest = now - this.longestPer;
    this.starts.push(now);
    // Trimmed only once half of it is stale, since a trim copies the rest.
    if (this.starts[this.starts.length >> 1]! <= oldest)
      this.starts = this.starts.filter((at) => at > oldest);
    this.turns.set(ticket, now);
    this.reserved.delete(ticket);
    this.handOut();
  }

  override leave(ticket: Ticket): void {
    const { given, health } = ticket.attempt;
    const askedMs = health === 'down' ? retryAfterMs(given.error ?? given.result) : 0;
    const pool = ticket.call.policy.targets as TargetPool<unknown> | undefined;
    // Among several servers, a request to wait binds one, and the pool rests it.
    if (askedMs > 0 && (pool?.status().length ?? 1) === 1) this.holdFor(askedMs);
    this.turns.delete(ticket);
    this.reserved.delete(ticket);
    this.handOut();
  }

  reset(): void {
    this.heldUntil = this.searchedUntil = 0;
    this.handOut();
  }

  retryAfterMs(ticket: Ticket): number | undefined {
    const waitMs = Math.ceil(this.waitMs(ticket));
    return waitMs < Infinity ? Math.max(0, waitMs) : undefined;
  }

  protected waitMs(ticket: Ticket): number {
    const { limit, per } = this.settingsOf(ticket);
    const free = limit - this.reserved.size;
    if (free <= 0) return Infinity;
    return Math.max((this.starts.at(-free) ?? -Infinity) + per, this.heldUntil) - performance.now();
  }

  protected override take(ticket: Ticket): void {
    this.reserved.add(ticket);
  }

  private takesOver({ outers, isRetry, hedgeOf }: Ticket): boolean {
    const lender = isRetry || hedgeOf ? undefined : outers.find((one) => this.turns.has(one));
    const at = lender ? this.starts.lastIndexOf(this.turns.get(lender)!) : -1;
    if (at >= 0) this.starts.splice(at, 1);
    return at >= 0 && this.turns.delete(lender!);
  }

  private holdFor(ms: number): void {
    this.heldUntil = Math.max(this.heldUntil, performance.now() + Math.min(ms, LONGEST_HOLD_MS));
    if (this.heldUntil < this.searchedUntil + SAME_HOLD_MS) return;
    this.searchedUntil = this.heldUntil;
    for (const ticket of this.all()) {
      const refusal = this.refusalOf(ticket);
      if (refusal) ticket.go(refusal);
    }
  }

  /** The refusal of a call that cannot outlast the server's hold. */
  refusalOf({ call }: Ticket): Admission | undefined {
    const holdMs = Math.ceil(this.heldUntil - performance.now());
    if (holdMs <= 0 || holdMs < call.remainingMs) return undefined;
    return { refusal: 'deadline', retryAfterMs: holdMs, cause: ASKED_TO_WAIT };
  }

  private settingsOf(ticket: Ticket): RateLimitSettings {
    return ticket.policyBeside(this.latest!).rateLimit as RateLimitSettings;
  }
}
