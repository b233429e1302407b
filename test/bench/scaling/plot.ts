import { type ContenderName, CONTENDERS } from './contenders.ts';
import type { Result } from './race.ts';
import { countTasks, MAX_PODS, SCENARIOS } from './scenarios.ts';

const STROKES: Partial<Record<ContenderName, string>> = {
  'ours-growing': 'stroke="#009e73" stroke-width="2.5"',
  ours: 'stroke="#0072b2" stroke-width="2.5"',
  floor: 'stroke="#333" stroke-width="1.5" stroke-dasharray="4 3"',
  'keda-tuned': 'stroke="#e69f00" stroke-width="1.5"',
  'keda-default': 'stroke="#cc79a7" stroke-width="1.5"',
};

const PANEL = { width: 350, height: 130 };
const CELL = { width: 420, height: 190 };
const MARGIN = { left: 45, top: 60 };

type Point = [seconds: number, value: number];

/** An SVG with a column for each scenario: tasks not yet started above, replicas below. */
export function plot(heats: Result[][]): string {
  const names = [...new Set(heats.flat().map(({ contender }) => contender))];
  const legend = names.map((name, i) => {
    const x = MARGIN.left + 155 * i;
    return `<path d="M${x} 18h24" ${STROKES[name]}/><text x="${x + 30}" y="22">${CONTENDERS[name].label}</text>`;
  });
  const panels = heats.flatMap((runs, column) => {
    const scenario = SCENARIOS[runs[0]!.scenario];
    const tasks = countTasks(scenario);
    const backlog = ({ starts }: Result): Point[] => [
      [0, tasks],
      ...starts.map((at, i): Point => [at, tasks - i - 1]),
    ];
    const replicas = ({ sizes }: Result): Point[] => [
      [0, 0],
      ...sizes.map((size): Point => [Math.max(size.at, 0), size.replicas]),
    ];
    return [
      panel(runs, [column, 0], `${scenario.title}: not yet started`, tasks, backlog),
      panel(runs, [column, 1], 'Replicas, until the last task ends', MAX_PODS, replicas),
    ];
  });
  const width = CELL.width * Math.max(heats.length, 2);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${2 * CELL.height + 30}" font-family="sans-serif" font-size="12">`,
    '<title>Backlog and replicas over time</title>',
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...legend,
    ...panels,
    '</svg>\n',
  ].join('\n');
}

function panel(
  runs: Result[],
  [column, row]: [number, number],
  title: string,
  top: number,
  pointsOf: (run: Result) => Point[],
): string {
  const tick = 10 * Math.ceil(Math.max(...runs.map(({ finish }) => finish)) / 70);
  const ticks = Math.ceil(Math.max(...runs.map(({ finish }) => finish)) / tick);
  const x = (seconds: number) => Math.round((seconds / (tick * ticks)) * PANEL.width);
  const y = (value: number) => Math.round((1 - value / top) * PANEL.height);
  const grid = [0, top / 2, top].map(
    (value) =>
      `<path d="M0 ${y(value)}h${PANEL.width}" stroke="#ddd"/><text x="-6" y="${y(value) + 4}" text-anchor="end">${value}</text>`,
  );
  const times = Array.from(
    { length: ticks + 1 },
    (_, i) =>
      `<text x="${x(i * tick)}" y="${PANEL.height + 16}" text-anchor="middle">${i * tick} s</text>`,
  );
  const lines = runs.toReversed().map((run) => {
    const points = pointsOf(run).filter(([at]) => at <= run.finish);
    const steps = points.map(([at, value], i) =>
      i === 0 ? `M${x(at)} ${y(value)}` : `H${x(at)}V${y(value)}`,
    );
    return `<path d="${steps.join('')}H${x(run.finish)}" fill="none" ${STROKES[run.contender]}/>`;
  });
  return [
    `<g transform="translate(${MARGIN.left + column * CELL.width} ${MARGIN.top + row * CELL.height})">`,
    `<text y="-10" font-weight="bold">${title}</text>`,
    ...grid,
    ...times,
    ...lines,
    '</g>',
  ].join('\n');
}
