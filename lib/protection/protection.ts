import type { CallView, Guard } from '../core/extensions.js';
import { runHook } from '../logging/log.js';
import { guardsFirstAttempt } from '../options/protection-options.js';
import { Conflicts } from './conflicts.js';
import { Dependency, type Reporter } from './dependency.js';
import { OPENED_BY_HAND } from './obstacles.js';
import { ReasonLog } from './reason-log.js';
import { type BreakerState, Refusal } from './refusal.js';
import { StateTable } from './state-table.js';
import { type BreakerChange, mostOpen, type ProtectionStatus, summarize } from './status.js';
import { guardsOf } from './visit.js';

const NO_GUARDS: readonly Guard[] = [];
/** How many are remembered, should names or partitions hold ids. */
const KEPT = { names: 1000, partitions: 10_000 };

/** Owns one application's protection state, and gives each call its guards. */
export class Protection {
  /** Two tables, so that a flood of tenants cannot push out another name's breaker. */
  private readonly unpartitioned = new StateTable<Dependency>(KEPT.names);
  private readonly partitioned = new StateTable<Dependency>(KEPT.partitions);
  private readonly forced = new Map<string, { refusal: Refusal; timer: NodeJS.Timeout }>();
  private readonly conflicts = new Conflicts();
  private readonly listeners = new Set<(change: BreakerChange) => void>();
  private readonly reporter: Reporter = {
    log: new ReasonLog(),
    announce: (change) => {
      for (const listener of this.listeners) void runHook('A listener', () => listener(change));
    },
  };

  readonly guardsFor = (call: CallView): readonly Guard[] => {
    const held = this.heldOpen(call.name);
    if (held) return [{ admit: () => ({ refusal: 'breaker-open', ...held }) }];
    const { budget, hedge, targets } = call.policy;
    if (!(budget || hedge || targets || guardsFirstAttempt(call.policy))) return NO_GUARDS;
    const state = this.stateOf(call);
    this.conflicts.check(call, state);
    return guardsOf(call, state);
  };

  /** The one clock of `open`, which the engine reads too. */
  readonly heldOpen = (name: string): { retryAfterMs: number; cause: Error } | undefined => {
    const retryAfterMs = this.forcedMs(name);
    return retryAfterMs === null ? undefined : { retryAfterMs, cause: OPENED_BY_HAND };
  };

  /** The names that have protection state, or are held open. */
  names(): string[] {
    return [...new Set([...this.states().map(({ name }) => name), ...this.forced.keys()])];
  }

  /** Sorts the states by name once, for a caller who is about to ask for many names. */
  statusReader(): (name: string) => ProtectionStatus {
    const byName = new Map<string, Dependency[]>(this.names().map((name) => [name, []]));
    for (const state of this.states()) byName.get(state.name)!.push(state);
    return (name) => summarize(byName.get(name) ?? [], this.forcedMs(name));
  }

  /** For `ms` from now, the name's new calls give up at once, whatever their options. */
  open(name: string, ms: number): void {
    const earlier = this.forced.get(name);
    clearTimeout(earlier?.timer);
    const refusal = earlier?.refusal ?? new Refusal((state) => this.announceByHand(name, state));
    this.forced.set(name, { refusal, timer: setTimeout(() => this.lift(name), ms).unref() });
    refusal.open(ms);
  }

  /** Undoes `open`, closes the name's breakers and forgets its failures. */
  reset(name: string): void {
    for (const state of this.states()) if (state.name === name) state.reset();
    this.lift(name);
  }

  onBreakerChange(listener: (change: BreakerChange) => void): void {
    this.listeners.add(listener);
  }

  private stateOf({ name, partition }: CallView): Dependency {
    const create = (): Dependency => new Dependency(name, partition, this.reporter);
    return partition === undefined
      ? this.unpartitioned.use(name, create)
      : this.partitioned.use(`${name.length} ${name} ${partition}`, create);
  }

  private states(): Dependency[] {
    return [...this.unpartitioned.values(), ...this.partitioned.values()];
  }

  /** By the clock: the timer only announces the end, and may run late. */
  private forcedMs(name: string): number | null {
    return Math.ceil(this.forced.get(name)?.refusal.leftMs ?? 0) || null;
  }

  private lift(name: string): void {
    const forced = this.forced.get(name);
    this.forced.delete(name);
    clearTimeout(forced?.timer);
    forced?.refusal.close();
  }

  /** When an opening by hand ends, the name's own breaker may still be open. */
  private announceByHand(name: string, byHand: BreakerState): void {
    const all = [byHand, ...(this.unpartitioned.get(name)?.refusals ?? [])];
    this.reporter.announce({ name, partition: undefined, state: mostOpen(all)! });
  }
}
