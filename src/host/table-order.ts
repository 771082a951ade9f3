/**
 * Groups values by key, in the order in which bpftool prints them: newest first in a hash table
 * that doubles when it is three quarters full, and reverses every chain each time.
 */
export function groupInTableOrder<V>(pairs: Iterable<readonly [number, V]>): Map<number, V[]> {
  const chains = new Map<number, V[]>();
  let buckets = 4;
  let count = 0;
  for (const [key, value] of pairs) {
    if (Math.floor((++count * 4) / 3) > buckets) {
      buckets *= 2;
      for (const chain of chains.values()) chain.reverse();
    }
    const chain = chains.get(key);
    if (chain) chain.push(value);
    else chains.set(key, [value]);
  }
  for (const chain of chains.values()) chain.reverse();
  return chains;
}
