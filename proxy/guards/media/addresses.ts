import { BlockList, isIP } from "node:net";

/** IANA's ranges that are not reachable from everywhere: private, loopback, link-local, shared, reserved and the like. */
const NOT_PUBLIC_V4 = ranges(
  "ipv4",
  "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.0.2.0/24 " +
    "192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/3 " +
    // Azure's host services, which only its own machines reach.
    "168.63.129.16/32",
);
const GLOBAL_V6 = ranges("ipv6", "2000::/3");
/** Among them are Teredo and 6to4, which lead to any IPv4 address. */
const NOT_PUBLIC_V6 = ranges("ipv6", "2001::/23 2001:db8::/32 2002::/16 3fff::/20");

/** Whether anyone on the internet could reach this IP address too. */
export function isPublicAddress(address: string): boolean {
  const family = isIP(address);
  if (family === 4) return !NOT_PUBLIC_V4.check(address, "ipv4");
  return family === 6 && GLOBAL_V6.check(address, "ipv6") && !NOT_PUBLIC_V6.check(address, "ipv6");
}

function ranges(family: "ipv4" | "ipv6", subnets: string): BlockList {
  const list = new BlockList();
  for (const subnet of subnets.split(" ")) {
    const [address = "", prefix] = subnet.split("/");
    list.addSubnet(address, Number(prefix), family);
  }
  return list;
}
