import js from '@eslint/js'
import { defineConfig, globalIgnores } from 'eslint/config'
import globals from 'globals'
import typescript from 'typescript-eslint'

const ROLES = ['host', 'authorization', 'api', 'browser', 'cli']

const forbidImports = (files, regex, message) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
})

export default defineConfig(
  globalIgnores(['dist', 'coverage', 'bench/.build']),
  js.configs.recommended,
  { languageOptions: { globals: { ...globals.node, ...globals.browser } } },
  {
    files: ['**/*.{ts,mts,tsx}'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  { files: ['spec/**'], languageOptions: { globals: globals.jest } },
  // What the tests' page defines, for the functions that run in it.
  {
    files: ['spec/browser/**'],
    languageOptions: { globals: { api: false, client: false, ClientError: false, states: false } },
  },
  forbidImports(['lib/*/**'], `^(\\.\\./)+(${ROLES.join('|')})/`, 'Roles never import each other.'),
  forbidImports(['lib/browser/**'], '^(?!\\./|\\.\\./protocol$)', 'The browser client has no dependencies.'),
  forbidImports(['demo-app/**', 'docs/**'], '/lib(/|$)', 'Use the public interface.'),
)
