import type { GoogleAuth, JWTAccess } from 'google-auth-library';
import type { Clock } from '../../time/clock.ts';
import { BrokerError, type BrokerSettings } from '../broker.ts';
import { withDeadline } from '../network/deadline.ts';
import { CALL_DEADLINE_MS } from '../network/link.ts';
import { hostAndPort } from '../network/socket.ts';
import type { Access, Signer } from './access.ts';
import { GoogleHttp, GoogleRefusal, type Call, type Reply } from './http.ts';

type Headers = Record<string, string>;

const SCOPE = 'https://www.googleapis.com/auth/cloud-platform';
/** A borrowed token lasts for 15 minutes. */
const BORROWED = { seconds: 900, usedForMs: 600_000 };

/** Signed calls to Google's services. */
export class Google {
  readonly address: string;
  readonly isEmulator: boolean;
  readonly #http: GoogleHttp;
  readonly #signer: Signer;
  readonly #clock: Clock;
  #key?: JWTAccess;
  #own?: GoogleAuth;
  #borrowed?: { headers: Promise<Headers>; at: number };

  constructor(access: Access, settings: BrokerSettings) {
    this.#http = new GoogleHttp(access, settings);
    this.#signer = access.signer;
    this.#clock = settings.clock;
    this.address = hostAndPort(this.#http.endpointOf('pubsub'));
    this.isEmulator = access.signer.kind === 'Nobody';
  }

  /** Calls may overlap. Rejects only with a BrokerError, within a deadline. */
  async call(call: Call): Promise<Reply> {
    return this.#http.send(call, await this.#sign(call));
  }

  close(): void {
    this.#http.close();
  }

  async #sign({ service }: Call): Promise<Headers> {
    const signer = this.#signer;
    if (signer.kind === 'Nobody') return {};
    if (signer.kind === 'Operator') return this.#asOperator();
    if (signer.kind === 'Account') return this.#asAccount(signer.email);
    // A token that the key signs itself needs no request, so a key file can send none anywhere.
    const library = await import('./client.ts');
    this.#key ??= new library.JWTAccess(signer.email, signer.key, signer.keyId);
    return Object.fromEntries(this.#key.getRequestHeaders(`https://${service}.googleapis.com/`));
  }

  async #asOperator(): Promise<Headers> {
    const library = await import('./client.ts');
    // With a project's id, the library does not run gcloud to find one.
    const own = (this.#own ??= new library.GoogleAuth({ scopes: SCOPE, projectId: 'unused' }));
    own.useJWTAccessWithScope = true;
    try {
      return Object.fromEntries(
        await withDeadline(this.#clock, CALL_DEADLINE_MS, own.getRequestHeaders()),
      );
    } catch {
      // It would remember that it found none.
      this.#own = undefined;
      throw new BrokerError(
        'AuthenticationFailed',
        'the operator has no Google identity; its installer must give its service account one, with Workload Identity',
      );
    }
  }

  #asAccount(email: string): Promise<Headers> {
    const now = this.#clock.monotonic();
    if (!this.#borrowed || now - this.#borrowed.at >= BORROWED.usedForMs) {
      this.#borrowed = { headers: this.#borrow(email), at: now };
    }
    return this.#borrowed.headers;
  }

  async #borrow(email: string): Promise<Headers> {
    try {
      const call: Call = {
        service: 'iamcredentials',
        method: 'POST',
        path: `/v1/projects/-/serviceAccounts/${encodeURIComponent(email)}:generateAccessToken`,
        body: { scope: [SCOPE], lifetime: `${BORROWED.seconds}s` },
        permission: 'iam.serviceAccounts.getAccessToken',
      };
      const { accessToken } = await this.#http.send(call, await this.#asOperator());
      return { authorization: `Bearer ${String(accessToken)}` };
    } catch (error) {
      this.#borrowed = undefined;
      if (!(error instanceof GoogleRefusal) || error.reason !== 'Refused') throw error;
      throw new BrokerError(
        'AuthenticationFailed',
        'IAM does not let the operator act as operator_service_account; give its identity roles/iam.serviceAccountTokenCreator on that account',
      );
    }
  }
}
