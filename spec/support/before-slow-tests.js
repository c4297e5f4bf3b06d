import { RELEASED_VERSIONS, releasedPackage } from '../../harness/released'

/** Builds the released versions once, since that takes longer than a test may, and several tests need them. */
export default async function beforeSlowTests() {
  await Promise.all(RELEASED_VERSIONS.map(releasedPackage))
}
