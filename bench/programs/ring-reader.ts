// Reads COUNT records from a pinned ring buffer with tsbpf's library, and checks their order.
import { writeSync } from "node:fs";
import { BpfMap, RingBufferReader } from "tsbpf";

async function main(path: string, limit: number): Promise<void> {
  using map = BpfMap.pinned(path);
  using reader = new RingBufferReader(map);
  const tally = { seen: 0, gaps: 0, last: 0 };
  const onRecord = (offset: number, _length: number, view: DataView): void => {
    const sequence = view.getInt32(offset, true);
    if (tally.seen++ > 0 && sequence !== tally.last + 1) tally.gaps++;
    tally.last = sequence;
  };
  for await (const batch of reader.batches({ limit })) batch.forEach(onRecord);
  writeSync(1, `${tally.seen} records, ${tally.gaps} gaps\n`);
}

main(process.argv[2] ?? "", Number(process.argv[3]));
