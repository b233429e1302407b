import { UrlProblem } from '../../celery/url-parts.ts';

export interface PubSubUrl {
  transport: 'pubsub';
  project: string;
}

/** kombu cuts the text itself, so here neither upper case nor a trailing newline is harmless. */
export function parsePubSubUrl(url: string): PubSubUrl {
  const project = /^gcpubsub:\/\/projects\/+([A-Za-z0-9][\w.:-]{0,127})\/*$/.exec(url)?.[1];
  if (project !== undefined) return { transport: 'pubsub', project };
  throw new UrlProblem(
    /\s$/.test(url)
      ? "the URL ends with white space, which Celery takes for part of the project's id; remove it"
      : 'the URL must be gcpubsub://projects/PROJECT_ID, with no login or anything more',
  );
}
