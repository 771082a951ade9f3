const releaser = new FinalizationRegistry<Resources>((it) => it[Symbol.dispose]());

/** Owns several disposables and releases them last to first. Node 20 has no DisposableStack. */
export class Resources implements Disposable {
  private owned: Disposable[] = [];

  add<T extends Disposable | undefined>(resource: T): T {
    if (resource) this.owned.push(resource);
    return resource;
  }

  defer(release: () => void): void {
    this.owned.push({ [Symbol.dispose]: release });
  }

  /** Hands everything to a new owner, for the moment when a construction has succeeded. */
  move(): Resources {
    const owner = new Resources();
    owner.owned = this.owned;
    this.owned = [];
    return owner;
  }

  /** If `owner` is dropped, these go when it is collected. None of them may refer to it. */
  releaseWith(owner: object): this {
    releaser.register(owner, this);
    return this;
  }

  [Symbol.dispose](): void {
    for (const resource of this.owned.splice(0).reverse()) resource[Symbol.dispose]();
  }
}
