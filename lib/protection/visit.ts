import type { AttemptView, CallView, Guard, Outcome } from '../core/extensions.js';
import { Slots } from './concurrency.js';
import type { Dependency } from './dependency.js';
import { type Evidence, evidenceOf, hadFairChance, hasStoodStill } from './evidence.js';
import type { Latency } from './latency.js';
import type { Part } from './part.js';
import { Quota } from './rate-limit.js';
import type { ReasonLog } from './reason-log.js';
import { type Decision, Ticket } from './ticket.js';

/** Takes one call's attempts past its dependency's parts, and tells those what each attempt showed. */
export class Visit implements Guard {
  readonly parts: readonly Part[];
  readonly latency: Latency;
  private readonly quota: Quota | undefined;
  private readonly outers: Ticket[] = [];
  /** Those that are not over. */
  private tickets: Ticket[] = [];
  private newest: Ticket | undefined;
  private stream: AttemptView | undefined;
  private isAnswered = false;
  private wasPaused = false;

  constructor(
    private readonly call: CallView,
    private readonly dependency: Dependency,
    private readonly log: ReasonLog,
  ) {
    for (let inner = call; inner.outer; inner = inner.outer) {
      const [visit] = inner.outer.guards;
      if (visit instanceof Visit && visit.dependency === dependency)
        this.outers.push(...visit.tickets.filter(({ attempt }) => attempt.scope === inner.parent));
    }
    ({ parts: this.parts, latency: this.latency } = dependency.enter(call, this.outers));
    this.quota = this.parts.find((part) => part instanceof Quota);
  }

  /** An attempt's own failure explains a give-up better than the wait for the next does. */
  get obstacle(): Guard['obstacle'] {
    const held = this.tickets.find((one) => one.room || (one.heldBy && !one.attempt.hasStarted));
    // Attempts keep their slots while they wait for a turn, so then it is the quota that holds all up.
    const room = held?.room instanceof Slots && this.quota?.cause ? this.quota : held?.room;
    const error = held?.isRetry ? undefined : (room?.cause ?? held?.heldBy);
    return held && { error, isDown: false, retryAfterMs: room?.retryAfterMs?.(held) };
  }

  admit(attempt: AttemptView): Decision {
    const hedgeOf = attempt.isHedge ? this.newest : undefined;
    const ticket = new Ticket(this.call, attempt, this.latency, this.outers, hedgeOf);
    this.tickets.push(ticket);
    return this.quota?.refusalOf(ticket) ?? this.pass(ticket, 0);
  }

  started(attempt: AttemptView): void {
    this.newest = this.ticketOf(attempt);
    for (const part of this.parts) part.started?.(this.newest);
  }

  hedgeAfterMs(running: number): number | undefined {
    return this.parts.find((part) => part.hedgeAfterMs)?.hedgeAfterMs!(this.newest!, running);
  }

  /** A stream's first content is its answer, however long the rest takes. */
  streaming(attempt: AttemptView): void {
    this.stream = attempt;
    this.tell('answer', this.ticketOf(attempt));
  }

  attempted(_: unknown, attempt: AttemptView): void {
    const ticket = this.ticketOf(attempt);
    this.tickets = this.tickets.filter((other) => other !== ticket);
    this.log.note(this.dependency);
    ticket.leaveRoom();
    if (attempt.hasStarted && attempt !== this.stream)
      this.tell(evidenceOf(attempt, this.call, this.latency.p95Ms), ticket);
    for (const part of this.parts) part.leave?.(ticket);
  }

  ended(outcome: Outcome): void {
    const { call, latency, isAnswered, wasPaused } = this;
    const isDown = call.attempts.health === 'down';
    const isToBlame =
      isDown && outcome !== 'cancelled' && !wasPaused && hadFairChance(call, latency.p95Ms);
    const evidence = isToBlame ? 'failure' : isAnswered && !isDown ? 'answer' : 'none';
    for (const part of this.parts) part.ended?.(call, evidence);
    this.dependency.leave();
  }

  /** Asks the parts in turn. After a wait, the core has to know if the attempt had no real chance. */
  private pass(ticket: Ticket, from: number): Decision {
    for (let i = from; i < this.parts.length && !ticket.attempt.health; i++) {
      const decision = this.parts[i]!.admit?.(ticket);
      if (decision instanceof Promise) return decision.then((no) => no ?? this.pass(ticket, i + 1));
      if (decision) return decision;
    }
    const hasWaited = from > 0;
    if (hasWaited) return { startedTooLate: ticket.isTooLate() };
  }

  private tell(evidence: Evidence, ticket: Ticket): void {
    this.wasPaused = hasStoodStill(ticket.attempt, this.call);
    this.isAnswered ||= evidence === 'answer';
    if (evidence === 'miss') this.log.suggestHedge(this.call);
    for (const part of this.parts) part.hear?.(evidence, ticket);
  }

  private ticketOf(attempt: AttemptView): Ticket {
    return this.tickets.find((ticket) => ticket.attempt === attempt)!;
  }
}
