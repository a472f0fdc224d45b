import { Subject } from 'rxjs';
import type { AttemptView, CallView, Guard } from '../core/extensions.js';
import { guardsFirstAttempt } from '../options/protection-options.js';
import { TargetGuard } from '../outbound/target-guard.js';
import type { TargetPool } from '../outbound/target-pool.js';
import { TargetSpeeds } from '../outbound/target-speeds.js';
import { Conflicts } from './conflicts.js';
import { Dependency } from './dependency.js';
import { excusesTarget } from './evidence.js';
import { OPENED_BY_HAND } from './obstacles.js';
import { ReasonLog } from './reason-log.js';
import { Refusal } from './refusal.js';
import { StateTable } from './state-table.js';
import { type BreakerChange, mostOpen, type ProtectionStatus, summarize } from './status.js';
import { Visit } from './visit.js';

const NO_GUARDS: readonly Guard[] = [];
/** How many are remembered, should names or partitions hold ids. */
const KEPT = { names: 1000, partitions: 10_000 };

/** Owns one application's protection state, and gives each call its guards. */
export class Protection {
  /** Two tables, so that a flood of tenants cannot push out another name's breaker. */
  private readonly unpartitioned = new StateTable<Dependency>(KEPT.names);
  private readonly partitioned = new StateTable<Dependency>(KEPT.partitions);
  private readonly forced = new Map<string, Refusal>();
  private readonly conflicts = new Conflicts();
  private readonly log = new ReasonLog();
  readonly changes$ = new Subject<BreakerChange>();

  readonly guardsFor = (call: CallView): readonly Guard[] => {
    const held = this.heldOpen(call.name);
    if (held) return [{ admit: () => ({ refusal: 'breaker-open', ...held }) }];
    const { budget, hedge, targets } = call.policy;
    if (!(budget || hedge || targets || guardsFirstAttempt(call.policy))) return NO_GUARDS;
    const dependency = this.dependencyOf(call);
    this.conflicts.check(call, dependency);
    const visit = new Visit(call, dependency, this.log);
    if (!targets) return [visit];
    const speeds = visit.parts.find((part) => part instanceof TargetSpeeds);
    const isExcused = (one: AttemptView): boolean => excusesTarget(one, call, visit.latency.p95Ms);
    return [visit, new TargetGuard(call, targets as TargetPool<unknown>, speeds, isExcused)];
  };

  /** The one clock of `open`, which the engine reads too. */
  readonly heldOpen = (name: string): { retryAfterMs: number; cause: Error } | undefined => {
    const retryAfterMs = Math.ceil(this.forced.get(name)?.leftMs ?? 0);
    return retryAfterMs > 0 ? { retryAfterMs, cause: OPENED_BY_HAND } : undefined;
  };

  /** The names that have protection state, or are held open. */
  names(): string[] {
    return [...new Set([...this.all().map(({ name }) => name), ...this.forced.keys()])];
  }

  /** Sorts the states by name once, for a caller who is about to ask for many names. */
  statusReader(): (name: string) => ProtectionStatus {
    const byName = new Map<string, Dependency[]>(this.names().map((name) => [name, []]));
    for (const one of this.all()) byName.get(one.name)!.push(one);
    return (name) => summarize(byName.get(name) ?? [], this.heldOpen(name)?.retryAfterMs ?? null);
  }

  /** For `ms` from now, the name's new calls give up at once, whatever their options. */
  open(name: string, ms: number): void {
    const refusal =
      this.forced.get(name) ??
      new Refusal((byHand) => {
        if (byHand === 'closed') this.forced.delete(name);
        // The name's own breaker may still be open.
        const state = mostOpen([byHand, ...(this.unpartitioned.get(name)?.refusals ?? [])])!;
        this.changes$.next({ name, partition: undefined, state });
      });
    this.forced.set(name, refusal);
    refusal.open(ms, { closesItself: true });
  }

  /** Undoes `open`, closes the name's breakers and forgets its failures. */
  reset(name: string): void {
    for (const one of this.all()) if (one.name === name) one.reset();
    this.forced.get(name)?.close();
  }

  private dependencyOf({ name, partition }: CallView): Dependency {
    const create = (): Dependency =>
      new Dependency(name, partition, (state) => this.changes$.next({ name, partition, state }));
    return partition === undefined
      ? this.unpartitioned.use(name, create)
      : this.partitioned.use(`${name.length} ${name} ${partition}`, create);
  }

  private all(): Dependency[] {
    return [...this.unpartitioned.values(), ...this.partitioned.values()];
  }
}
