import { rollingModel } from '../support/rolling-model'
import { onBothStores } from '../support/stores'

onBothStores('rolling tokens against a model', rollingModel)
