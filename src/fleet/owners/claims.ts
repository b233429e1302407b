// Which namespace a server belongs to, among those that claim it.

export interface Claim {
  /** The CeleryBroker's. */
  key: string;
  namespace: string;
  createdAt: number;
  /** Through an ExternalName Service or sentinels, which anyone can point at any server. */
  isIndirect: boolean;
  /** It has been found to be another namespace's guest. */
  isGuest: boolean;
  /** Since when it has been seen to reach this server. */
  arrivedAt: number;
}

/** As after a restart of the operator or the server, when all arrive within moments. */
export const TOGETHER_MS = 60_000;

/** The oldest wins, but an old object does not take over a server by being pointed at it. */
export function winningClaim(claims: Claim[]): Claim | undefined {
  const first = Math.min(...claims.map(({ arrivedAt }) => arrivedAt));
  const weaknesses = ({ isIndirect, isGuest, arrivedAt }: Claim): number =>
    4 * Number(isIndirect) + 2 * Number(isGuest) + Number(arrivedAt > first + TOGETHER_MS);
  return claims
    .toSorted(
      (a, b) =>
        weaknesses(a) - weaknesses(b) || a.createdAt - b.createdAt || (a.key < b.key ? -1 : 1),
    )
    .at(0);
}
