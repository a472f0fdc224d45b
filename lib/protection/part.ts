import type { CallView } from '../core/extensions.js';
import type { Evidence } from './evidence.js';
import type { Refusal } from './refusal.js';
import type { Decision, Ticket } from './ticket.js';

/** One means of protection, which the calls of a dependency share. */
export interface Part {
  /** Why it is holding calls back or refusing them just now, if it is. */
  readonly cause?: Error | undefined;
  readonly refusal?: Refusal;
  readonly queued?: number;
  readonly limit?: number;
  admit?(ticket: Ticket): Decision;
  started?(ticket: Ticket): void;
  /** How long from now to start one more attempt beside the `running` ones, if at all. */
  hedgeAfterMs?(newest: Ticket, running: number): number | undefined;
  /** Once for each attempt that started. */
  hear?(evidence: Evidence, ticket: Ticket): void;
  /** The attempt is over, even if it never got as far as this part. */
  leave?(ticket: Ticket): void;
  /** `evidence` is of the call as a whole. */
  ended?(call: CallView, evidence: Evidence): void;
  /** Forgets failures, but not the attempts that count against an explicit limit. */
  reset?(): void;
}
