// These ship as ES modules alone, which jest cannot require.
const ESM_ONLY = ['jose', 'oauth4webapi', 'openid-client']

export default {
  roots: ['<rootDir>/spec'],
  testMatch: ['**/*.spec.js'],
  testTimeout: 60_000,
  setupFilesAfterEnv: ['<rootDir>/spec/support/setup.js'],
  transform: {
    '\\.[jt]s$': [
      'ts-jest',
      {
        tsconfig: {
          isolatedModules: true,
          allowJs: true,
          module: 'commonjs',
          target: 'es2023',
          rootDir: '.',
        },
      },
    ],
  },
  transformIgnorePatterns: [`/node_modules/(?!(${ESM_ONLY.join('|')})/)`],
  moduleNameMapper: { '^express-spa-guard$': '<rootDir>/lib/index.ts' },
}
