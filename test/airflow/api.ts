// Airflow's REST API, which is how the test learns what Airflow thinks happened.
import { waitFor } from '../../rig/wait.ts';

const PATIENTLY = { timeoutMs: 300_000, intervalMs: 1000 };

export interface TaskInstance {
  task_id: string;
  state: string | null;
  try_number: number;
  /** The address of its pod. */
  hostname: string;
  queued_when: string;
  start_date: string;
}

type Request = <T>(path: string, body?: object) => Promise<T>;

function requester(base: string, token?: string): Request {
  return async <T>(path: string, body?: object) => {
    const response = await fetch(base + path, {
      headers: {
        accept: 'application/json',
        'content-type': 'application/json',
        ...(token && { authorization: `Bearer ${token}` }),
      },
      signal: AbortSignal.timeout(60_000),
      ...(body && { method: 'POST', body: JSON.stringify(body) }),
    });
    if (!response.ok) throw new Error(`${path}: ${response.status} ${await response.text()}`);
    return (await response.json()) as T;
  };
}

function dagRun(request: Request, path: string) {
  const tasks = async () =>
    (await request<{ task_instances: TaskInstance[] }>(`${path}/taskInstances`)).task_instances;
  const task = (id: string) => request<TaskInstance>(`${path}/taskInstances/${id}`);

  /** A failure is final, so it ends the wait. */
  async function waitForState<T extends { state: string | null }>(at: string, wanted: string) {
    const look = async () => {
      const found = await request<T>(at);
      if (found.state === wanted || found.state?.endsWith('failed')) return found;
      throw new Error(`it is ${found.state}`);
    };
    const found = await waitFor(`${at} to be ${wanted}`, look, PATIENTLY);
    if (found.state === wanted) return found;
    const states = (await tasks()).map(({ task_id, state }) => `${task_id}: ${state}`);
    throw new Error(`${at} is ${found.state}, not ${wanted}\n${states.join('\n')}`);
  }

  return {
    tasks,
    task,
    waitForTask: (id: string, state: string) =>
      waitForState<TaskInstance>(`${path}/taskInstances/${id}`, state),
    waitForSuccess: () => waitForState(path, 'success'),
    result: async (id: string) =>
      (await request<{ value: unknown }>(`${path}/taskInstances/${id}/xcomEntries/return_value`))
        .value,
    log: async (id: string) => JSON.stringify(await request(`${path}/taskInstances/${id}/logs/1`)),
  };
}

/** Waits until the API server answers and knows the DAG. */
export async function connectToAirflow(base: string, dag: string) {
  const logIn = () => requester(base)<{ access_token: string }>('/auth/token');
  const { access_token: token } = await waitFor("Airflow's API server", logIn, PATIENTLY);
  const request = requester(`${base}/api/v2`, token);
  await waitFor(`the DAG ${dag} to be parsed`, () => request(`/dags/${dag}`), PATIENTLY);

  return {
    async trigger(id: string) {
      await request(`/dags/${dag}/dagRuns`, { dag_run_id: id, logical_date: null });
      return dagRun(request, `/dags/${dag}/dagRuns/${id}`);
    },
    /** Lets the DAG's holding task of this name end. */
    release: (key: string) => request('/variables', { key, value: 'released' }),
  };
}
