// What v1-instances.blob holds, and v3.dump under 'instances'. Fixtures are never rewritten, so this cannot change.
class Order {}
class Lines extends Array {}
class Index extends Map {}
class Labels extends Set {}
class Moment extends Date {}
class Fault extends RangeError {}
export const classes = [Order, Lines, Index, Labels, Moment, Fault];

const hide = (object, key, value) => Object.defineProperty(object, key, { value, writable: true, configurable: true });

/** Instances of bare classes, which have tag 19, and properties that only tag 18 has a place for. */
export function instances() {
  const order = Object.assign(new Order(), { id: 7 });
  order.lines = Lines.of(hide({ item: 'tea' }, 'order', order));
  return [
    hide(order, 'token', 'secret'),
    hide(Object.assign(new Index([[1, order]]), { shown: 1 }), 'hidden', 2),
    new Labels(['a']),
    new Moment(1e12),
    hide(new Fault('late'), 'stack', 'Fault at a place'),
    hide([1, 2], 'total', 3),
    hide(Object.assign(Uint8Array.of(1, 2), { width: 2 }), 'depth', 8),
  ];
}
