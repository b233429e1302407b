export type Kind = 'broker' | 'queue' | 'pool' | 'schedule';

export type ShownAs =
  | 'Ready'
  | 'Not ready'
  | 'Reconciling'
  | 'Stalled'
  | 'Warning'
  | 'No warning'
  | 'Event'
  | 'Warning Event'
  | '`status`';

/** A row of the manual's table. Its text is Markdown, and links start from the folder `docs`. */
export interface Row {
  on: Kind[];
  shows: ShownAs[];
  means: string;
  /** Absent where nothing is wrong. */
  fix?: string;
}

export type Rows = Record<string, Row>;
