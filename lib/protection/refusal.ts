/** `'half-open'` is an open breaker that lets one call through, to probe. */
export type BreakerState = 'closed' | 'open' | 'half-open';

/** Whether calls are being refused, be it by hand, by a breaker or by a silence: one clock, one event. */
export class Refusal {
  private until: number | undefined;

  constructor(readonly announce: (state: BreakerState) => void) {}

  get state(): BreakerState {
    if (this.until === undefined) return 'closed';
    return this.leftMs > 0 ? 'open' : 'half-open';
  }

  get leftMs(): number {
    return this.until === undefined ? 0 : Math.max(0, this.until - performance.now());
  }

  open(ms: number): void {
    const wasOpen = this.leftMs > 0;
    this.until = performance.now() + ms;
    if (!wasOpen) this.announce('open');
  }

  close(): void {
    if (this.until === undefined) return;
    this.until = undefined;
    this.announce('closed');
  }
}
