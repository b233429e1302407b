// The fields of a pod template, from the client library's models, for `validate`. The models
// themselves would add megabytes to the bundle.
import * as models from '@kubernetes/client-node';

interface Model {
  attributeTypeMap: { baseName: string; type: string }[];
}

export const POD_FIELDS_PATH = 'src/cli/validate/pod-fields.generated.json';

/** For each type, its fields as `name:type`. A list's type ends in [], and a map's in {}. */
export function podFields(): string {
  const types = new Map<string, string>();
  const add = (type: string): string => {
    const item = /^Array<(.*)>$/.exec(type)?.[1];
    if (item) return `${add(item)}[]`;
    const value = /^\{ \[key: string\]: (.*); \}$/.exec(type)?.[1];
    if (value) return `${add(value)}{}`;
    const model = (models as unknown as Record<string, Model | undefined>)[type];
    if (!model?.attributeTypeMap) return type;
    const name = type.replace(/^V1/, '');
    if (!types.has(name)) {
      types.set(name, '');
      const fields = model.attributeTypeMap.map((field) => `${field.baseName}:${add(field.type)}`);
      types.set(name, fields.join(' '));
    }
    return name;
  };
  add('V1PodTemplateSpec');
  return `${JSON.stringify(Object.fromEntries(types), undefined, 2)}\n`;
}
