/** A map that forgets what was set longest ago, so that a long run takes level memory. */
export class Recent<Key, Value> extends Map<Key, Value> {
  constructor(private readonly room: number) {
    super();
  }

  override set(key: Key, value: Value): this {
    this.delete(key);
    super.set(key, value);
    if (this.size > this.room) this.delete(this.keys().next().value as Key);
    return this;
  }

  /** What is known, or else what `find` gives, which is then known. */
  remember(key: Key, find: () => Value): Value {
    if (!this.has(key)) this.set(key, find());
    return this.get(key) as Value;
  }
}
