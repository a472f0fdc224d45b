import type { Admission, CallView } from '../core/extensions.js';
import type { BreakerSettings } from '../options/protection-options.js';
import type { Evidence } from './evidence.js';
import { BROKEN } from './obstacles.js';
import type { Part } from './part.js';
import type { Refusal } from './refusal.js';
import type { Ticket } from './ticket.js';

/** While a probe is out, the cooldown is over and the outcome is near. */
const PROBING_MS = 1000;

/** Refuses calls after too many have given up. Each call brings the settings by which it is counted. */
export class Breaker implements Part {
  /** The calls that were let in since it last opened. The failure of an earlier one is old news. */
  private readonly current = new Set<CallView>();
  private probe: CallView | undefined;
  private failuresInARow = 0;
  /** The latest calls, for `failureRate`: true for a failure. */
  private latest: boolean[] = [];

  constructor(readonly refusal: Refusal) {}

  get cause(): Error | undefined {
    return this.probe || this.refusal.leftMs > 0 ? BROKEN : undefined;
  }

  admit({ call, isRetry, hedgeOf }: Ticket): Admission | void {
    const { refusal } = this;
    // A resumed durable job is not refused, but its failure counts.
    if (call.isJob && isRetry) this.current.add(call);
    if (isRetry || hedgeOf) return;
    if (this.cause) return { refusal: 'breaker-open', retryAfterMs: refusal.leftMs || PROBING_MS };
    this.current.add(call);
    if (refusal.state === 'closed') return;
    this.probe = call;
    refusal.announce('half-open');
  }

  /** A probe's stream may last for hours, so its start closes the breaker. */
  hear(evidence: Evidence, { call, attempt }: Ticket): void {
    if (evidence === 'answer' && this.probe === call && !attempt.verdict) this.close();
  }

  ended(call: CallView, evidence: Evidence): void {
    const settings = call.policy.breaker as BreakerSettings;
    const isCurrent = this.current.delete(call);
    if (this.probe === call) this.probe = undefined;
    // One answer ends a run of give-ups, whenever its call began, but says little about a rate.
    const counts = isCurrent || (evidence === 'answer' && settings.failureRate === undefined);
    if (counts && evidence !== 'none') this.count(evidence === 'failure', settings);
  }

  reset(): void {
    this.current.clear();
    this.close();
  }

  private count(isFailure: boolean, settings: BreakerSettings): void {
    if (this.refusal.state === 'closed') {
      this.failuresInARow = isFailure ? this.failuresInARow + 1 : 0;
      if (!this.reachesRate(isFailure, settings) && this.failuresInARow < settings.threshold)
        return;
    } else if (!isFailure) return this.close();
    this.current.clear();
    this.refusal.open(settings.cooldown);
  }

  private reachesRate(isFailure: boolean, settings: BreakerSettings): boolean {
    if (settings.failureRate === undefined) return false;
    const { failureRate, window, minimumCalls } = settings;
    const latest = (this.latest = [...this.latest, isFailure].slice(-window));
    const failures = latest.filter(Boolean).length;
    return latest.length >= minimumCalls && failures > 0 && failures / latest.length >= failureRate;
  }

  private close(): void {
    this.probe = undefined;
    this.failuresInARow = 0;
    this.latest = [];
    this.refusal.close();
  }
}
