// The part of the local demo that runs in the cluster's network: `tour.ts NAMESPACE`.
import { KUBECONFIG } from '../cluster/layout.ts';
import { USUAL_IMAGES } from '../demo/images.ts';
import { Site } from '../demo/site.ts';
import { tour } from '../demo/tour.ts';
import { kubeEnvironment } from '../kube/client.ts';
import { main } from './command.ts';

const [namespace = 'default'] = process.argv.slice(2);
const env = kubeEnvironment(KUBECONFIG);

await main(() => tour(new Site({ context: 'rig', namespace, env }), USUAL_IMAGES));
