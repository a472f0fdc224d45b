import type { Admission, AttemptView, CallView, Guard, Outcome } from '../core/extensions.js';
import { TargetGuard } from '../outbound/target-guard.js';
import type { TargetPool } from '../outbound/target-pool.js';
import type { Dependency, Route } from './dependency.js';
import {
  type Evidence,
  evidenceOf,
  excusesTarget,
  hadFairChance,
  hasStoodStill,
} from './evidence.js';
import { Ticket } from './ticket.js';

export function guardsOf(call: CallView, dependency: Dependency): Guard[] {
  const visit = new Visit(call, dependency);
  const { latency, speeds } = visit.route;
  const pool = call.policy.targets as TargetPool<unknown> | undefined;
  if (!pool) return [visit];
  return [visit, new TargetGuard(call, pool, speeds, (one) => excusesTarget(one, call, latency))];
}

/** Takes one call's attempts past its dependency's parts, and tells those what each attempt showed. */
class Visit implements Guard {
  readonly route: Route;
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
  ) {
    for (let inner = call; inner.outer; inner = inner.outer) {
      const [visit] = inner.outer.guards;
      if (visit instanceof Visit && visit.dependency === dependency)
        this.outers.push(...visit.tickets.filter(({ attempt }) => attempt.scope === inner.parent));
    }
    this.route = dependency.enter(call, this.outers);
  }

  /** An attempt's own failure explains a give-up better than the wait for the next does. */
  get obstacle(): Guard['obstacle'] {
    const held = this.tickets.find(({ room }) => room);
    if (!held) return undefined;
    const error = held.isRetry ? undefined : held.room!.cause;
    return { error, isDown: false, retryAfterMs: held.room!.retryAfterMs?.(held) };
  }

  admit(attempt: AttemptView): Admission | void | Promise<Admission | void> {
    const beside = attempt.isHedge ? this.newest : undefined;
    const ticket = new Ticket(this.call, attempt, this.route.latency, this.outers, beside);
    this.tickets.push(ticket);
    return this.pass(ticket, 0);
  }

  started(attempt: AttemptView): void {
    this.newest = this.ticketOf(attempt);
    if (attempt.isHedge) this.dependency.countHedge();
    for (const part of this.route.parts) part.started?.(this.newest);
  }

  hedgeAfterMs(running: number): number | undefined {
    return this.route.hedging?.hedgeAfterMs?.(this.newest!, running);
  }

  /** A stream's first content is its answer, however long the rest takes. */
  streaming(attempt: AttemptView): void {
    this.stream = attempt;
    this.tell('answer', this.ticketOf(attempt));
  }

  attempted(_: unknown, attempt: AttemptView): void {
    const ticket = this.ticketOf(attempt);
    this.tickets = this.tickets.filter((other) => other !== ticket);
    this.dependency.reporter.log.note(this.dependency);
    ticket.stepOut();
    if (attempt.hasStarted && attempt !== this.stream)
      this.tell(evidenceOf(attempt, this.call, ticket.latency), ticket);
    for (const part of this.route.parts) part.leave?.(ticket);
  }

  ended(outcome: Outcome): void {
    const { call, route } = this;
    let evidence: Evidence = this.isAnswered ? 'answer' : 'none';
    if (call.attempts.health === 'down') {
      const isFair = outcome !== 'cancelled' && !this.wasPaused;
      evidence = isFair && hadFairChance(call, route.latency) ? 'failure' : 'none';
    }
    for (const part of route.parts) part.ended?.(call, evidence);
    this.dependency.leave();
  }

  /** Asks the parts in turn. After a wait, the core has to know if the attempt had no real chance. */
  private pass(ticket: Ticket, from: number): Admission | void | Promise<Admission | void> {
    const { parts } = this.route;
    for (let i = from; i < parts.length && !ticket.attempt.health; i++) {
      const decision = parts[i]!.admit?.(ticket);
      if (decision instanceof Promise) return decision.then((no) => no ?? this.pass(ticket, i + 1));
      if (decision) return decision;
    }
    if (from > 0) return { startedTooLate: ticket.isTooLate() };
  }

  private tell(evidence: Evidence, ticket: Ticket): void {
    this.wasPaused = hasStoodStill(ticket.attempt, this.call);
    this.isAnswered ||= evidence === 'answer';
    if (evidence === 'answer') ticket.latency.add(ticket.attempt.elapsedMs);
    if (evidence === 'miss') this.dependency.reporter.log.suggestHedge(this.call);
    for (const part of this.route.parts) part.hear?.(evidence, ticket);
  }

  private ticketOf(attempt: AttemptView): Ticket {
    return this.tickets.find((ticket) => ticket.attempt === attempt)!;
  }
}
