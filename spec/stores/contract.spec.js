import { storeContract } from '../support/store-contract'
import { onBothStores } from '../support/stores'

onBothStores('the store contract', (newStore) => storeContract(() => newStore({ timeoutMs: 10_000 })))
