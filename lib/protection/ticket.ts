import type { Admission, AttemptView, CallView } from '../core/extensions.js';
import type { Policy } from '../options/policy.js';
import type { Latency } from './latency.js';

/** To be likely to finish, a call needs this many times the usual latency, and more the more answers scatter. */
const MARGIN = { least: 1.1, scatters: 2 };
/** A call with this share of its window left is never too late, however slow the answers are. */
const FRESH = 0.9;
/** Attempts that go on together are spread over this share of their time, at most. */
const SPREAD = 1 / 10;

/** Nothing lets the attempt through. A promise holds it back. */
export type Decision = Admission | void | Promise<Admission | void>;

interface Room {
  readonly cause: Error | undefined;
  /** When a caller that gives up in there should come back, if that is known. */
  retryAfterMs?(ticket: Ticket): number | undefined;
}

/** One attempt, on its way past a dependency's parts. */
export class Ticket {
  readonly isRetry: boolean;
  /** Where it is being held. */
  room: Room | undefined;
  /** Why it was last held, should its turn come too late. */
  heldBy: Error | undefined;
  private vacate: (() => void) | undefined;
  private wake: ((refusal?: Admission) => void) | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    readonly call: CallView,
    readonly attempt: AttemptView,
    readonly latency: Latency,
    /** The attempts of the same dependency that it is nested in, nearest first. */
    readonly outers: readonly Ticket[],
    /** For a hedge, the latest attempt that started before it. */
    readonly hedgeOf: Ticket | undefined,
  ) {
    this.isRetry = call.attempts.count > 0 && !hedgeOf;
  }

  /** Whether it has waited too long to be likely to finish. */
  isTooLate(usualMs = this.latency.meanMs): boolean {
    const neededMs = usualMs * (MARGIN.least + MARGIN.scatters * this.latency.scatter);
    return this.call.remainingMs < Math.min(neededMs, FRESH * this.call.window.ms);
  }

  /** Whose limits it goes by. An override, and its end, reach the calls that wait already. */
  policyBeside(latest: Policy): Policy {
    return this.call.policy.isOverridden || latest.isOverridden ? latest : this.call.policy;
  }

  waitIn(room: Room, vacate: () => void): Decision {
    [this.room, this.vacate] = [room, vacate];
    return new Promise((wake) => (this.wake = wake));
  }

  /** Ends its wait: it goes on to the next part, unless it is refused. */
  go(refusal?: Admission): void {
    this.leaveRoom();
    this.wake?.(refusal);
  }

  goAfter(ms: number, refusal?: Admission): void {
    this.timer = setTimeout(() => this.go(refusal), ms);
  }

  /** It goes on at a random time within a millisecond for each of the `crowd` that it goes with. */
  goWith(crowd: number): void {
    this.leaveRoom();
    this.goAfter(Math.random() * Math.min(crowd, SPREAD * this.call.remainingMs));
  }

  leaveRoom(): void {
    clearTimeout(this.timer);
    this.heldBy = this.room?.cause ?? this.heldBy;
    this.vacate?.();
    this.room = this.vacate = undefined;
  }
}
