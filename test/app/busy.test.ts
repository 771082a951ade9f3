import { test } from "../support/harness";
import { changeUnderTraffic } from "./busy";

test(
  "50 upgrades and rollbacks under traffic lose no increment, id or write",
  ({ sandbox }) => changeUnderTraffic(sandbox, 50),
  600_000,
);
