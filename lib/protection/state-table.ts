/** How many states are looked at for one to drop, so that a table full of live ones costs no more. */
const LOOKS = 4;

/** State by key that stays bounded. The least recently used goes first, but never while it is live. */
export class StateTable<State extends { readonly isLive: boolean }> extends Map<string, State> {
  constructor(private readonly limit: number) {
    super();
  }

  use(key: string, create: () => State): State {
    for (let looks = 0; looks < LOOKS && this.size >= this.limit && !this.has(key); looks++) {
      const [oldest, state] = this.entries().next().value!;
      this.delete(oldest);
      if (state.isLive) this.set(oldest, state);
    }
    const state = this.get(key) ?? create();
    this.delete(key);
    this.set(key, state);
    return state;
  }
}
