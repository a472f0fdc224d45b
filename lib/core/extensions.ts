import type { Verdict } from '../failures/classification.js';
import type { Failure } from '../failures/error-summary.js';
import type { GiveUpReason, RetryExhaustedError } from '../failures/errors.js';
import type { RetryInfo } from '../options/options.js';
import type { Policy } from '../options/policy.js';
import type { Job } from './job.js';

/** What the caller of a call that failed has got. `'error'` includes a response such as a 503. */
export type AnsweredWith = 'fallback' | 'stale' | 'error';

/** How a call ended. `'error'` was passed on to the caller. A job's pause is `'cancelled'`. */
export type Outcome = 'success' | 'give-up' | 'error' | 'cancelled';

/** What an attempt says about the dependency. `'unknown'` when it was cancelled, for example. */
export type Health = 'up' | 'down' | 'unknown';

/** The time that a call may use. */
export interface Window {
  readonly ms: number;
  /** A remote client cut it short, so a failure says little about the dependency. */
  readonly isShortened: boolean;
  /** The enclosing call whose deadline cut it short. */
  readonly inheritedFrom?: string;
}

/** What guards and listeners may read of a call. */
export interface CallView {
  readonly name: string;
  readonly partition: string | undefined;
  readonly staleKey: string | undefined;
  readonly policy: Policy;
  readonly window: Window;
  /** For a stream, until its first content. */
  readonly elapsedMs: number;
  readonly remainingMs: number;
  /** How many attempts have started, and what the latest said about the dependency. */
  readonly attempts: { readonly count: number; readonly health: Health | undefined };
  readonly caller: Pick<
    Caller,
    | 'name'
    | 'resultVerdict'
    | 'sent'
    | 'job'
    | 'request'
    | 'owner'
    | 'instance'
    | 'args'
    | 'host'
    | 'canRepeat'
  >;
  readonly guards: readonly Guard[];
  /** The attempt that bounds this call, to be compared with an attempt's `scope`. */
  readonly parent: object | undefined;
  /** The call in whose attempt this one was made. */
  readonly outer: CallView | undefined;
  /** It began inside an open transaction, and so runs once. */
  readonly isInTransaction: boolean;
  /** It is one turn of a durable job. */
  readonly isJob: boolean;
  /** It is detached, or has outlived the attempt that made it, so nobody waits for its answer. */
  readonly isUnattended: boolean;
  /** The name of a nested call that has sent work which is meant to run once. */
  readonly sentWrite: string | undefined;
  /** It is a detached write from an abandoned attempt of this call, which may have made another. */
  readonly repeatsWriteOf: string | undefined;
  /** It has failed, and the owner is to be told. */
  readonly shouldAlert: boolean;
  canRepeat(): boolean;
  /** Whether two of its attempts could run at once, were that asked for. */
  canOverlap(): boolean;
  /** Whether it may start a hedge now. */
  canHedge(): boolean;
}

/** What guards and listeners may read of an attempt. */
export interface AttemptView {
  /** It runs beside an earlier attempt that is taking long. */
  readonly isHedge: boolean;
  readonly hasStarted: boolean;
  readonly scope: object | undefined;
  readonly target: unknown;
  readonly startedAt: number;
  /** Since the operation was called, and for a stream until its first content. */
  readonly elapsedMs: number;
  /** What the operation threw or returned. */
  readonly given: Failure;
  readonly hasTimedOut: boolean;
  /** `undefined` for an attempt that was cut short. */
  readonly verdict: Verdict | undefined;
  /** Set when it is over. */
  readonly health: Health | undefined;
}

/** What an entry point tells the loop about its caller. */
export interface Caller {
  /** The name to use when the options give none. */
  readonly name?: string;
  /** A remote client's own deadline, in milliseconds from now. */
  readonly limitMs?: number;
  /** The call is one turn of this job. */
  readonly job?: Job;
  /** An HTTP request that only reads, or one that may be repeated only while it was not sent. */
  readonly request?: 'read' | 'write';
  /** Passed to the options that are functions of the call, and to a fallback after the error. */
  readonly args?: unknown[];
  /** The `this` of a fallback function. */
  readonly instance?: object;
  /** The server that a `fetch` is for. */
  readonly host?: string;
  /** The HTTP request of the latest attempt. */
  readonly sent?: { method: string; url: string };
  /** Its attempts need no async context, whose first use on Node 20 slows all of a process's promises. */
  readonly makesNoCalls?: boolean;
  /** One of its arguments is an open transaction. */
  readonly isInTransaction?: boolean;
  /** Neither this call nor any made inside it may alert. */
  readonly isMuted?: boolean;
  /** The request that the call answers. Its attempts share one response. */
  readonly owner?: object;
  /** Ends `call` should the caller go away, and returns what stops the watch. */
  watch?(call: CallHandle): (() => void) | undefined;
  /** Asked after each attempt, since an attempt can use up a request body. */
  canRepeat?(): boolean;
  /** The verdict on a result that only this caller can read, in place of the built-in one. */
  resultVerdict?(result: unknown, isRepeat: boolean): Verdict;
  /** The answer is already on its way, so the deadline no longer applies. */
  responseHasStarted?(): boolean;
  /** An attempt has been dropped, and what it did to the response can be undone. */
  onDiscard?(): void;
  /** The caller is about to get this error, for want of a fallback. */
  onGiveUp?(error: RetryExhaustedError): void;
  /** The fallback has its value, which the caller is about to get. */
  onFallback?(value: unknown): void;
  /** The caller is about to get a result that was made with a nested call's fallback. */
  onNestedFallback?(): void;
}

/** How a caller ends its call. `cancel` aborts the running attempt, and `fail` does not. */
export interface CallHandle {
  readonly name: string;
  readonly engine: object;
  /** The caller gets `reason`. The attempt and the calls in it get `abortReason`, if there is one. */
  cancel(reason: unknown, abortReason?: unknown): void;
  fail(error: unknown): void;
}

/** A guard's decision, when it is more than to let the attempt through. */
export interface Admission {
  /** The call gives up for this reason. A hedge that is refused is only left out. */
  refusal?: GiveUpReason;
  /** With a refusal: when to come back. */
  retryAfterMs?: number;
  /** With a refusal: what explains it better than the call's last error. */
  cause?: unknown;
  target?: unknown;
  /** It has waited so long that it cannot be expected to finish. */
  startedTooLate?: boolean;
}

/** Stands between one call and its dependency. */
export interface Guard {
  /** Asked before each attempt. A promise holds the attempt back. */
  admit(attempt: AttemptView): Admission | void | Promise<Admission | void>;
  /** Every guard has admitted it, and the operation is about to be called. */
  started?(attempt: AttemptView): void;
  /**
   * How long from now to start one more attempt beside the `running` ones, if at all. Asked when an
   * attempt starts, when a hedge is refused, and when one of several attempts fails.
   */
  hedgeAfterMs?(running: number): number | undefined;
  /**
   * The attempt has answered with the start of a stream. `attempted` and `ended` follow when the
   * stream ends, which may be hours later.
   */
  streaming?(attempt: AttemptView): void;
  /** Once for each attempt that `admit` was asked about: `'unknown'` if it never started. */
  attempted?(health: Health, attempt: AttemptView): void;
  ended?(outcome: Outcome): void;
  /** Why an attempt is being held back. It explains a call that gives up meanwhile. */
  readonly obstacle?: { error: unknown; isDown: boolean; retryAfterMs?: number };
  /** With several servers: how many are worth asking, and the time until one may be asked. */
  readonly failover?: { count: number; waitMs: number };
}

/** Hears of every call. Alerts, logs and telemetry are listeners. */
export interface CallListener {
  /** Must call `start`, and may set up an async context for the call around it. */
  around?(call: CallView, start: () => void): void;
  attemptStarted?(call: CallView, attempt: AttemptView): void;
  /** Once for each attempt that started. */
  attemptEnded?(call: CallView, attempt: AttemptView): void;
  retrying?(call: CallView, retry: RetryInfo): void;
  ended?(call: CallView, outcome: Outcome, error: unknown): void;
  /**
   * After `ended`, and before a fallback runs: the call has given up, or it ran once and met an outage
   * that no call around it repeats or alerts for. `call.shouldAlert` is settled by now.
   */
  outage?(call: CallView, failure: RetryExhaustedError, answeredWith: AnsweredWith): void;
  /** The call was cancelled with the one around it, though it had a longer deadline or had sent a write. */
  cutOff?(call: CallView, by: string): void;
}

/** What the core tells listeners of. */
export type News = Exclude<keyof CallListener, 'around'>;

export interface Announcer {
  announce<N extends News>(news: N, ...facts: Parameters<Required<CallListener>[N]>): void;
}

/** Holds the last good results of the calls that have a `staleKey`. */
export interface ResultKeeper {
  keep(call: CallView, result: unknown): void;
  /** `withinMs` is how much longer the enclosing attempt waits for an answer. */
  recall(call: CallView, withinMs: number): Promise<{ value: unknown } | undefined>;
}

/** The module's parts that calls use. An alert channel's own engine has none. */
export interface Extras {
  inTransaction?(): unknown;
  /** Why and how much longer a name is held open by hand, if it is. */
  heldOpen?(name: string): { retryAfterMs: number; cause: unknown } | undefined;
  lastResults?: ResultKeeper;
  /** Alerts quote the start of a failed response. */
  keepsReplies?: boolean;
}
