import { test } from "../support/harness";
import { changeUnderTraffic } from "./busy";

test(
  "4 upgrades and rollbacks under traffic lose no increment, id or write",
  ({ sandbox }) => changeUnderTraffic(sandbox, 4),
  600_000,
);
